//! The maps of a batch's cells, computed from their nodes whenever they are needed.

use invero_mesh::Mesh;
use invero_solvers::simd::{LANES, Lanes, Simd};

use super::integral::{Batch, Rule};
use crate::element::DERIVATIVES;
use crate::form::slot;
use crate::scalar::Wide;
use crate::{Scalar, Vec3};

/// The map at one point.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    /// The weights of the reference derivatives in each operator: 1 for the value, three for each
    /// derivative in space, and six for the Laplacian.
    pub map: [Lanes; 16],
    /// The ratio of a small piece of the domain to its reference one.
    pub density: Lanes,
    volume: Lanes,
    normal: Vec3<Wide>,
}

pub(super) struct Geometry {
    /// Which cell of a facet it maps: 0 for the near one, and 1 for the far one.
    side: usize,
    /// The first node, then the others relative to it, which keeps far-off meshes precise.
    nodes: Vec<Vec3<Wide>>,
    /// One frame for straight simplices, and otherwise one per point.
    frames: Vec<Frame>,
    with_laplacian: bool,
}

#[inline(always)]
fn cross(a: Vec3<Wide>, b: Vec3<Wide>) -> Vec3<Wide> {
    Vec3([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])
}

impl Geometry {
    pub fn new(mesh: &Mesh, side: usize, points: usize, with_laplacian: bool) -> Self {
        let zero = Vec3::from([0.0; 3]);
        let frame =
            Frame { map: [Lanes([1.0; LANES]); 16], density: Lanes::ZERO, volume: Lanes::ZERO, normal: zero };
        Self {
            side,
            nodes: vec![zero; mesh.cell_nodes(0).len()],
            frames: vec![frame; if mesh.is_affine() { 1 } else { points }],
            with_laplacian,
        }
    }

    #[inline(always)]
    pub fn frame(&self, point: usize) -> &Frame {
        &self.frames[point.min(self.frames.len() - 1)]
    }

    /// The frame of a point, unless it is that of the point before.
    #[inline(always)]
    pub fn distinct_frame(&self, point: usize) -> Option<&Frame> {
        self.frames.get(point)
    }

    #[inline(always)]
    pub fn update(&mut self, simd: impl Simd, mesh: &Mesh, rule: &Rule, batch: &Batch) {
        let table = &rule.tables[self.side][mesh.degree()];
        let dimension = mesh.shape().dimension();
        let points = rule.weights.len();
        let positions = mesh.nodes();
        let mut cells: [&[u32]; LANES] = [&[]; LANES];
        for lane in 0..LANES {
            cells[lane] = mesh.cell_nodes(batch.cells[self.side][lane] as usize);
        }
        for node in 0..table.functions {
            let mut lanes = [Lanes::ZERO; 3];
            for lane in 0..LANES {
                let position = positions[cells[lane][node] as usize];
                lanes[0].0[lane] = position[0];
                lanes[1].0[lane] = position[1];
                lanes[2].0[lane] = position[2];
            }
            let position = Vec3([Wide(lanes[0]), Wide(lanes[1]), Wide(lanes[2])]);
            self.nodes[node] = if node == 0 { position } else { position - self.nodes[0] };
        }
        let zero = Vec3::from([0.0; 3]);
        for q in 0..self.frames.len() {
            let mut tangents = [zero; 3];
            for axis in 0..dimension {
                tangents[axis] = self.blend(
                    simd,
                    &table.values[((1 + axis) * points + q) * table.functions..][..table.functions],
                );
            }
            let [a, b, c] = tangents;
            let (duals, scale, volume) = match dimension {
                1 => ([a, zero, zero], a.dot(a), a.dot(a).sqrt()),
                2 => {
                    let normal = cross(a, b);
                    (
                        [cross(b, normal), cross(normal, a), zero],
                        normal.dot(normal),
                        normal.dot(normal).sqrt(),
                    )
                }
                _ => ([cross(b, c), cross(c, a), cross(a, b)], a.dot(cross(b, c)), a.dot(cross(b, c)).abs()),
            };
            let frame = &mut self.frames[q];
            let reciprocal = scale.recip();
            let gradients = [duals[0] * reciprocal, duals[1] * reciprocal, duals[2] * reciprocal];
            for k in 0..9 {
                frame.map[1 + k] = gradients[k % 3][k / 3].0;
            }
            if self.with_laplacian {
                for (k, axes) in DERIVATIVES[4..].iter().enumerate() {
                    frame.map[10 + k] = (gradients[axes[0]].dot(gradients[axes[1]])
                        * if axes[0] == axes[1] { 1.0 } else { 2.0 })
                    .0;
                }
            }
            frame.volume = volume.0;
            frame.density = volume.0;
            if let Some([x, y, z]) = rule.normals[self.side] {
                let normal = gradients[0] * Wide::from(x)
                    + gradients[1] * Wide::from(y)
                    + gradients[2] * Wide::from(z);
                let length = normal.dot(normal).sqrt();
                frame.normal = normal / length;
                frame.density = (volume * length).0;
            }
        }
    }

    /// The sum of `weights` times the nodes' offsets from the first.
    #[inline(always)]
    fn blend(&self, simd: impl Simd, weights: &[f64]) -> Vec3<Wide> {
        let mut sum = [Wide(Lanes::ZERO); 3];
        for (node, &weight) in self.nodes.iter().zip(weights).skip(1) {
            for axis in 0..3 {
                sum[axis].0 = simd.axpy(weight, node[axis].0, sum[axis].0);
            }
        }
        Vec3(sum)
    }

    /// Fills `out` with a geometric slot at every point.
    #[inline(always)]
    pub fn read(&self, simd: impl Simd, slot: usize, mesh: &Mesh, rule: &Rule, out: &mut [Lanes]) {
        let table = &rule.tables[self.side][mesh.degree()];
        for q in 0..out.len() {
            out[q] = match slot {
                ..slot::NORMAL => {
                    (self.nodes[0]
                        + self.blend(simd, &table.values[q * table.functions..][..table.functions]))[slot]
                        .0
                }
                slot::SIZE if q >= self.frames.len() => out[0],
                slot::SIZE => Wide(self.frame(q).volume).powf(1.0 / mesh.shape().dimension() as f64).0,
                slot::DEPTH if rule.normals[self.side].is_none() => Lanes::ZERO,
                slot::DEPTH => (Wide(self.frame(q).volume) / Wide(self.frame(q).density)).0,
                _ => self.frame(q).normal[slot - slot::NORMAL].0,
            };
        }
    }
}
