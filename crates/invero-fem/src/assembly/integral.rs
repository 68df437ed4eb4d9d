//! One form over one domain: its batches of cells and its tabulated shape functions.

use std::ops::Range;
use std::sync::Arc;

use invero_mesh::{Location, Position};
use invero_solvers::simd::LANES;
use invero_solvers::{Lazy, Variable};

use super::tables::Table;
use crate::Result;
use crate::domain::{Neighbour, Piece, piece_rule};
use crate::element::{DERIVATIVES, Element, MAX_DEGREE};
use crate::fields::Fields;
use crate::form::slot;
use crate::motion::Setting;
use crate::pointwise::{Pointwise, Sparsity};
use crate::space::ABSENT;

/// Up to eight cells that share a rule. Spare lanes repeat the last cell.
pub(super) struct Batch {
    /// For each side. Unless the integral is over interior facets, the two are the same.
    pub cells: [[u32; LANES]; 2],
    pub count: usize,
    pub rule: usize,
}

pub(super) struct Rule {
    pub weights: Vec<f64>,
    /// One of the pieces that it serves.
    piece: Piece,
    /// The reference normals of the near and the far cell, if this is the rule of a side of theirs.
    pub normals: [Option<Position>; 2],
    /// By side, then by degree; those of degrees that the form does not use are empty.
    pub tables: Vec<[Table; MAX_DEGREE + 1]>,
    /// By side, the functions that map a cell: at every point, or if the map is affine at one.
    pub maps: Vec<Table>,
}

/// How an integral is taken over its pieces.
#[derive(Clone, Copy)]
pub(crate) enum Measure {
    /// By the quadrature rule of this degree, or of one that suits the form.
    Plain(Option<usize>),
    /// The same with the weight `2πx`, which makes it an integral over the body of revolution about `x = 0`.
    Axisymmetric(Option<usize>),
    /// As the form's value at one point.
    Dirac(Location),
}

pub(crate) struct Integral {
    pub(super) form: Arc<dyn Pointwise>,
    pub sparsity: Sparsity,
    pub(super) measure: Measure,
    pub(super) rules: Vec<Rule>,
    pub(super) batches: Vec<Batch>,
    /// For each field that the form uses, its unknowns: by batch, then shape function, then lane.
    unknowns: Vec<Arc<Vec<[u32; LANES]>>>,
    colours: [Lazy<Vec<Vec<Range<usize>>>>; 4],
}

impl Integral {
    pub fn new(
        fields: &Fields,
        pieces: &[Piece],
        form: Arc<dyn Pointwise>,
        measure: Measure,
        setting: Setting,
    ) -> Result<Self> {
        let shape = fields.mesh.shape();
        let sparsity = Sparsity::new(&*form, fields, setting)?;
        let slots = sparsity.reads.iter().chain(&sparsity.passes[0].writes);
        let used: Vec<usize> =
            slots.clone().filter_map(|&slot| slot::split(slot)).map(|(field, _)| field).collect();
        let has_laplacian = slots.clone().any(|&slot| slot::is_laplacian(slot));
        let derivatives = if has_laplacian { DERIVATIVES.len() } else { 1 + shape.dimension() };
        let is_used = |degree: usize| {
            degree == 0
                || degree == fields.mesh.degree()
                || used.iter().any(|&field| fields[field].space.degree() == degree)
        };
        let rule = |side: Option<usize>| {
            let suited = || default_degree(fields, &used, &sparsity);
            match measure {
                Measure::Plain(degree) => piece_rule(shape, side, degree.unwrap_or_else(suited)),
                Measure::Axisymmetric(degree) => {
                    piece_rule(shape, side, degree.unwrap_or_else(|| suited() + 1))
                }
                // The kernel multiplies each weight by the cell's measure.
                Measure::Dirac(at) => {
                    Ok(vec![(at.local, fields.mesh.frame(at.cell, at.local).measure.recip())])
                }
            }
        };

        let mut rules = Vec::new();
        let mut batches = Vec::new();
        for run in pieces.chunk_by(|a, b| a.kind() == b.kind()) {
            batches.extend(run.chunks(LANES).map(|pieces| {
                let lanes: [Piece; LANES] = std::array::from_fn(|l| pieces[l.min(pieces.len() - 1)]);
                let near = lanes.map(|piece| piece.cell as u32);
                let far = lanes.map(|piece| piece.far.map_or(piece.cell, |far| far.cell) as u32);
                Batch { cells: [near, far], count: pieces.len(), rule: rules.len() }
            }));
            let piece = run[0];
            let (points, weights): (Vec<Position>, Vec<f64>) = rule(piece.side)?.into_iter().unzip();
            let far_points = piece.side.zip(piece.far).map(|(side, far)| {
                points.iter().map(|&point| far.local(shape, side, point)).collect::<Vec<_>>()
            });
            let tables = |points: &Vec<Position>| {
                std::array::from_fn(|degree| match is_used(degree) {
                    true => Table::new(&Element::new(shape, degree), points, derivatives),
                    false => Table::default(),
                })
            };
            let tables = [&points].into_iter().chain(&far_points).map(tables).collect();
            let frames = if fields.mesh.is_affine() { 1 } else { points.len() };
            let map = |points: &Vec<Position>| {
                Table::new(&Element::new(shape, fields.mesh.degree()), &points[..frames], derivatives)
            };
            let maps = [&points].into_iter().chain(&far_points).map(map).collect();
            let sides = [piece.side, piece.far.map(|far| far.side)];
            let normals = sides.map(|side| side.map(|side| shape.normal(side)));
            rules.push(Rule { weights, piece, normals, tables, maps });
        }

        let mut unknowns: Vec<Arc<Vec<_>>> = Vec::new();
        let mut sources: Vec<(&[u32], usize)> = Vec::new();
        for field in 0..fields.len() * (1 + usize::from(setting.is_two_sided)) {
            let table = if used.contains(&field) { fields[field].space.table_on(&fields.mesh)? } else { &[] };
            let side = fields.side(field);
            let count = table.len() / fields.mesh.cell_count();
            let gather = |batch: &Batch| {
                let cells = batch.cells[side];
                (0..count).map(move |i| cells.map(|cell| table[cell as usize * count + i]))
            };
            // The components of a vector share their space, and so their list.
            let shared = sources.iter().position(|other| std::ptr::eq(other.0, table) && other.1 == side);
            let shared = shared.map(|k| unknowns[k].clone());
            unknowns.push(shared.unwrap_or_else(|| Arc::new(batches.iter().flat_map(gather).collect())));
            sources.push((table, side));
        }
        Ok(Self { form, sparsity, measure, rules, batches, unknowns, colours: Default::default() })
    }

    /// The same integral on other `fields`, over those of its pieces whose cells `place` finds a place for.
    pub fn moved(&self, fields: &Fields, place: impl Fn(usize) -> Option<usize>) -> Result<Self> {
        let moved = |batch: &Batch, lane: usize| {
            let Piece { side, far, .. } = self.rules[batch.rule].piece;
            let [near_cell, far_cell] = batch.cells.map(|cells| place(cells[lane] as usize));
            let cell = far_cell?;
            Some(Piece { cell: near_cell?, side, far: far.map(|far| Neighbour { cell, ..far }) })
        };
        let lanes = self.batches.iter().flat_map(|batch| (0..batch.count).map(move |lane| (batch, lane)));
        let pieces: Vec<Piece> = lanes.filter_map(|(batch, lane)| moved(batch, lane)).collect();
        let measure = match (self.measure, pieces.first()) {
            (Measure::Dirac(at), Some(piece)) => Measure::Dirac(Location { cell: piece.cell, ..at }),
            (measure, _) => measure,
        };
        Self::new(fields, &pieces, self.form.clone(), measure, self.sparsity.setting)
    }

    /// The number of a field's shape functions in a cell.
    #[inline(always)]
    pub(super) fn functions(&self, field: usize) -> usize {
        self.unknowns[field].len() / self.batches.len().max(1)
    }

    /// The unknowns of a field's `count` shape functions in a batch, counted from the field's first.
    #[inline(always)]
    pub(super) fn unknowns(&self, field: usize, batch: usize, count: usize) -> &[[u32; LANES]] {
        &self.unknowns[field][batch * count..][..count]
    }

    /// Runs of batches, sorted into colours so that no two of one colour touch the same unknown of `variable`.
    pub(super) fn colours(&self, fields: &Fields, variable: Variable) -> &[Vec<Range<usize>>] {
        let variable = if variable == Variable::Rate { Variable::State } else { variable };
        self.colours[variable as usize].get(|| {
            let own: Vec<_> =
                (0..self.unknowns.len()).filter(|&field| fields.owner(field) == Some(variable)).collect();
            let mut taken = vec![0_u64; fields.size(variable)];
            let mut colours = vec![Vec::new(); u64::BITS as usize];
            let length = (self.batches.len() / 32).clamp(16, 512);
            for start in (0..self.batches.len()).step_by(length) {
                let group = start..self.batches.len().min(start + length);
                let touched = own.iter().flat_map(|&field| {
                    let count = self.functions(field);
                    let offset = fields.range(field).start;
                    let unknowns =
                        self.unknowns[field][group.start * count..group.end * count].as_flattened();
                    unknowns
                        .iter()
                        .filter(|&&unknown| unknown != ABSENT)
                        .map(move |&unknown| offset + unknown as usize)
                });
                let colour = touched.clone().fold(0, |mask, row| mask | taken[row]).trailing_ones();
                match 1_u64.checked_shl(colour) {
                    Some(bit) => {
                        touched.for_each(|row| taken[row] |= bit);
                        colours[colour as usize].push(group);
                    }
                    None => colours.push(vec![group]),
                }
            }
            colours.retain(|groups| !groups.is_empty());
            colours
        })
    }
}

/// Exact for a product of two state fields with a coefficient that varies as the other fields do.
fn default_degree(fields: &Fields, used: &[usize], sparsity: &Sparsity) -> usize {
    let highest = |is_state: bool| {
        let own = used.iter().filter(|&&field| (fields.owner(field) == Some(Variable::State)) == is_state);
        own.map(|&field| fields[field].space.degree()).max().unwrap_or(0)
    };
    let varies = highest(false) > 0 || sparsity.reads.first().is_some_and(|&slot| slot < slot::NORMAL);
    let for_curvature = 2 * (fields.mesh.degree() - 1);
    (2 * highest(true) + highest(false).saturating_sub(1)).max(if varies { 3 } else { 2 }) + for_curvature
}
