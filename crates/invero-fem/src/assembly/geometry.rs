//! The maps of a batch's cells, computed from their nodes whenever they are needed.

use invero_mesh::Mesh;
use invero_solvers::simd::{LANES, Lanes, Simd};

use super::integral::{Batch, Rule};
use crate::element::DERIVATIVES;
use crate::form::slot;
use crate::scalar::Wide;
use crate::{Scalar, Vec3};

/// Where each quantity stands among those of the map at a point. The first are the weights of the reference derivatives
/// in each operator: three for each derivative in space, and six for the Laplacian.
pub(super) mod entry {
    pub const GRADIENT: usize = 0;
    pub const LAPLACIAN: usize = 9;
    /// The ratio of a small piece of the domain to its reference one.
    pub const DENSITY: usize = 15;
    pub const VOLUME: usize = 16;
    pub const NORMAL: usize = 17;
    pub const COUNT: usize = 20;
}

pub(super) struct Geometry {
    /// Which cell of a facet it maps: 0 for the near one, and 1 for the far one.
    side: usize,
    /// The first node.
    origin: [Lanes; 3],
    /// By axis, the nodes relative to the first, which keeps far-off meshes precise.
    offsets: [Vec<Lanes>; 3],
    /// By axis, the derivatives of that coordinate along each reference axis, in each frame.
    tangents: [Vec<Lanes>; 3],
    /// The points at which the map differs: one for straight simplices, and otherwise all.
    frames: usize,
    /// By [`entry`], then frame.
    entries: Vec<Lanes>,
    with_laplacian: bool,
}

impl Geometry {
    pub fn new(mesh: &Mesh, side: usize, points: usize, with_laplacian: bool) -> Self {
        let frames = if mesh.is_affine() { 1 } else { points };
        let by_axis = |count: usize| [(); 3].map(|()| vec![Lanes::ZERO; count]);
        Self {
            side,
            origin: [Lanes::ZERO; 3],
            offsets: by_axis(mesh.cell_nodes(0).len()),
            tangents: by_axis(mesh.shape().dimension() * frames),
            frames,
            entries: vec![Lanes::ZERO; entry::COUNT * frames],
            with_laplacian,
        }
    }

    /// An [`entry`] in each frame.
    #[inline(always)]
    fn entry(&self, entry: usize) -> &[Lanes] {
        &self.entries[entry * self.frames..][..self.frames]
    }

    /// Sets `out` to `values` times an [`entry`] at each point, or `ADDS` that to it.
    #[inline(always)]
    pub fn weigh<const ADDS: bool>(
        &self,
        simd: impl Simd,
        entry: usize,
        values: &[Lanes],
        out: &mut [Lanes],
    ) {
        let zero = simd.splat(-0.0);
        match self.entry(entry) {
            &[weight] => {
                for (out, &value) in out.iter_mut().zip(values) {
                    *out = simd.fma(weight, value, if ADDS { *out } else { zero });
                }
            }
            weights => {
                for ((out, &value), &weight) in out.iter_mut().zip(values).zip(weights) {
                    *out = simd.fma(weight, value, if ADDS { *out } else { zero });
                }
            }
        }
    }

    #[inline(always)]
    pub fn update(&mut self, simd: impl Simd, mesh: &Mesh, rule: &Rule, batch: &Batch) {
        let dimension = mesh.shape().dimension();
        let positions = mesh.nodes();
        let count = self.offsets[0].len();
        let mut cells: [&[u32]; LANES] = [&[]; LANES];
        for lane in 0..LANES {
            cells[lane] = &mesh.cell_nodes(batch.cells[self.side][lane] as usize)[..count];
        }
        for node in 0..count {
            let mut at = [&[0.0; 3]; LANES];
            for lane in 0..LANES {
                at[lane] = &positions[cells[lane][node] as usize];
            }
            // A flat mesh may lie at any height.
            let axes = if node == 0 { 3 } else { mesh.dimension().min(3) };
            for axis in 0..axes {
                let coordinate = Lanes::from_fn(
                    #[inline(always)]
                    |lane| at[lane][axis],
                );
                if node == 0 {
                    self.origin[axis] = coordinate;
                }
                self.offsets[axis][node] = simd.axpy(-1.0, self.origin[axis], coordinate);
            }
        }
        for (offsets, tangents) in self.offsets.iter().zip(&mut self.tangents).take(mesh.dimension()) {
            rule.maps[self.side].interpolate(simd, 1..1 + dimension, offsets, tangents);
        }
        if dimension == 2 && mesh.dimension() == 2 {
            self.invert_in_plane(simd);
        } else {
            self.invert(dimension);
        }
        if self.with_laplacian || rule.normals[self.side].is_some() {
            self.complete(rule);
        }
    }

    /// The gradients of the reference coordinates, and the volume, where the mesh lies in a plane.
    #[inline(always)]
    fn invert_in_plane(&mut self, simd: impl Simd) {
        let frames = self.frames;
        let [x, y, _] = &self.tangents;
        for q in 0..frames {
            let determinant = simd.fma(x[q], y[frames + q], -simd.mul(x[frames + q], y[q]));
            let reciprocal = simd.splat(1.0) / determinant;
            let volume = Wide(determinant).abs().0;
            let entries = &mut self.entries[q..];
            entries[entry::GRADIENT * frames] = simd.mul(y[frames + q], reciprocal);
            entries[(entry::GRADIENT + 1) * frames] = simd.mul(y[q], -reciprocal);
            entries[(entry::GRADIENT + 3) * frames] = simd.mul(x[frames + q], -reciprocal);
            entries[(entry::GRADIENT + 4) * frames] = simd.mul(x[q], reciprocal);
            entries[entry::DENSITY * frames] = volume;
            entries[entry::VOLUME * frames] = volume;
        }
    }

    /// The same for cells of any `dimension`, in space.
    #[inline(always)]
    fn invert(&mut self, dimension: usize) {
        let frames = self.frames;
        let zero = Vec3::from([0.0; 3]);
        let [x, y, z] = &self.tangents;
        for q in 0..frames {
            let mut tangents = [zero; 3];
            for along in 0..3 {
                if along < dimension {
                    let k = along * frames + q;
                    tangents[along] = Vec3([Wide(x[k]), Wide(y[k]), Wide(z[k])]);
                }
            }
            let [a, b, c] = tangents;
            let (duals, scale, volume) = match dimension {
                1 => ([a, zero, zero], a.dot(a), a.norm()),
                2 => {
                    let normal = a.cross(b);
                    ([b.cross(normal), normal.cross(a), zero], normal.dot(normal), normal.norm())
                }
                _ => ([b.cross(c), c.cross(a), a.cross(b)], a.dot(b.cross(c)), a.dot(b.cross(c)).abs()),
            };
            let reciprocal = scale.recip();
            let entries = &mut self.entries[q..];
            for k in 0..9 {
                entries[(entry::GRADIENT + k) * frames] = (duals[k % 3][k / 3] * reciprocal).0;
            }
            entries[entry::DENSITY * frames] = volume.0;
            entries[entry::VOLUME * frames] = volume.0;
        }
    }

    /// What follows from those gradients for a Laplacian, or on a facet.
    #[inline(always)]
    fn complete(&mut self, rule: &Rule) {
        let frames = self.frames;
        for q in 0..frames {
            let entries = &mut self.entries[q..];
            let mut gradients = [Vec3::from([0.0; 3]); 3];
            for k in 0..9 {
                gradients[k % 3][k / 3] = Wide(entries[(entry::GRADIENT + k) * frames]);
            }
            if self.with_laplacian {
                for (k, axes) in DERIVATIVES[4..].iter().enumerate() {
                    let twice = if axes[0] == axes[1] { 1.0 } else { 2.0 };
                    entries[(entry::LAPLACIAN + k) * frames] =
                        (gradients[axes[0]].dot(gradients[axes[1]]) * twice).0;
                }
            }
            if let Some([x, y, z]) = rule.normals[self.side] {
                let normal = gradients[0] * Wide::from(x)
                    + gradients[1] * Wide::from(y)
                    + gradients[2] * Wide::from(z);
                let length = normal.norm();
                for axis in 0..3 {
                    entries[(entry::NORMAL + axis) * frames] = (normal[axis] / length).0;
                }
                entries[entry::DENSITY * frames] = entries[entry::VOLUME * frames] * length.0;
            }
        }
    }

    /// Fills `out` with a geometric slot at every point.
    #[inline(always)]
    pub fn read(&self, simd: impl Simd, slot: usize, mesh: &Mesh, rule: &Rule, out: &mut [Lanes]) {
        if slot < slot::NORMAL {
            rule.tables[self.side][mesh.degree()].interpolate(simd, 0..1, &self.offsets[slot], out);
            for out in out {
                *out = simd.axpy(1.0, self.origin[slot], *out);
            }
            return;
        }
        for q in 0..out.len() {
            out[q] = match slot {
                _ if q >= self.frames => out[0],
                slot::SIZE => {
                    Wide(self.entry(entry::VOLUME)[q]).powf(1.0 / mesh.shape().dimension() as f64).0
                }
                slot::DEPTH if rule.normals[self.side].is_none() => Lanes::ZERO,
                slot::DEPTH => self.entry(entry::VOLUME)[q] / self.entry(entry::DENSITY)[q],
                _ => self.entry(entry::NORMAL + slot - slot::NORMAL)[q],
            };
        }
    }
}
