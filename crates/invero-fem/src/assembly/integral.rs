//! One form over one domain: its batches of cells and its tabulated shape functions.

use std::ops::Range;
use std::sync::Arc;

use invero_mesh::{Location, Position};
use invero_solvers::simd::LANES;
use invero_solvers::{Lazy, Variable};

use crate::Result;
use crate::domain::{Piece, piece_rule};
use crate::element::{DERIVATIVES, Element};
use crate::fields::Fields;
use crate::form::slot;
use crate::pointwise::{Pointwise, Sparsity};
use crate::space::ABSENT;

/// Kernels take shape functions a few at a time, and may read this far past the last.
const SLACK: usize = 8;

/// Up to eight cells that share a rule. Spare lanes repeat the last cell.
pub(super) struct Batch {
    pub cells: [u32; LANES],
    pub count: usize,
    pub rule: usize,
}

/// The shape functions of one degree at the points of a rule: by derivative, then point, then function.
#[derive(Default)]
pub(super) struct Table {
    pub functions: usize,
    pub values: Vec<f64>,
}

pub(super) struct Rule {
    pub weights: Vec<f64>,
    side: Option<usize>,
    /// The reference normal, if this is the rule of a side.
    pub normal: Option<Position>,
    /// By degree; those of degrees that the form does not use are empty.
    pub tables: [Table; 4],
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
    ) -> Result<Self> {
        let shape = fields.mesh.shape();
        let sparsity = Sparsity::new(&*form, fields)?;
        let slots = sparsity.reads.iter().chain(&sparsity.passes[0].writes);
        let used: Vec<usize> = slots.filter_map(|&slot| slot::split(slot)).map(|(field, _)| field).collect();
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
        for run in pieces.chunk_by(|a, b| a.side == b.side) {
            batches.extend(run.chunks(LANES).map(|pieces| Batch {
                cells: std::array::from_fn(|l| pieces[l.min(pieces.len() - 1)].cell as u32),
                count: pieces.len(),
                rule: rules.len(),
            }));
            let points = rule(run[0].side)?;
            let tables = std::array::from_fn(|degree| {
                if degree > 1 && used.iter().all(|&field| fields[field].space.degree() != degree) {
                    return Table::default();
                }
                let element = Element::new(shape, degree);
                let mut values = Vec::new();
                for axes in DERIVATIVES {
                    points.iter().for_each(|point| {
                        values.extend((0..element.len()).map(|i| element.derivative(i, point.0, axes)))
                    });
                }
                values.extend([0.0; SLACK]);
                Table { functions: element.len(), values }
            });
            let normal = run[0].side.map(|side| shape.normal(side));
            rules.push(Rule {
                weights: points.iter().map(|point| point.1).collect(),
                side: run[0].side,
                normal,
                tables,
            });
        }

        let mut unknowns: Vec<Arc<Vec<_>>> = Vec::new();
        let mut tables: Vec<&[u32]> = Vec::new();
        for (field, component) in fields.iter().enumerate() {
            let table = if used.contains(&field) { component.space.table_on(&fields.mesh)? } else { &[] };
            let count = table.len() / fields.mesh.cell_count();
            let gather = |batch: &Batch| {
                let cells = batch.cells;
                (0..count).map(move |i| cells.map(|cell| table[cell as usize * count + i]))
            };
            // The components of a vector share their space, and so their list.
            let shared =
                tables.iter().position(|&other| std::ptr::eq(other, table)).map(|k| unknowns[k].clone());
            unknowns.push(shared.unwrap_or_else(|| Arc::new(batches.iter().flat_map(gather).collect())));
            tables.push(table);
        }
        Ok(Self { form, sparsity, measure, rules, batches, unknowns, colours: Default::default() })
    }

    /// The same integral on other `fields`, over those of its pieces that `place` finds a place for.
    pub fn moved(&self, fields: &Fields, place: impl Fn(Piece) -> Option<Piece>) -> Result<Self> {
        let pieces = self.batches.iter().flat_map(|batch| {
            batch.cells[..batch.count]
                .iter()
                .map(|&cell| Piece { cell: cell as usize, side: self.rules[batch.rule].side })
        });
        let pieces: Vec<Piece> = pieces.filter_map(place).collect();
        let measure = match (self.measure, pieces.first()) {
            (Measure::Dirac(at), Some(piece)) => Measure::Dirac(Location { cell: piece.cell, ..at }),
            (measure, _) => measure,
        };
        Self::new(fields, &pieces, self.form.clone(), measure)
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
    (2 * highest(true) + highest(false).saturating_sub(1)).max(if varies { 3 } else { 2 })
}
