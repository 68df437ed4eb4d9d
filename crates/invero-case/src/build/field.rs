//! Where the unknown fields live, which need not be on the mesh of the states.

use std::ops::Range;
use std::sync::Arc;

use invero_fem::{Points, Space};
use invero_mesh::{Mesh, Position};
use invero_solvers::SparseMatrix;

use super::parts;
use super::places::distance;
use super::vocabulary::{Scope, Vocabulary};
use crate::error::{Blame, Result, finite, refuse};
use crate::schema::{Field, Keyed, Keys, Support};

/// An unknown field, a scalar state or one component of a vector.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Part {
    /// What formulas call it.
    pub name: String,
    /// Its space, which for a field on a region or a boundary has that for its mesh.
    pub space: Space,
    /// Where its nodes stand in the parameter, or in the state.
    pub range: Range<usize>,
}

impl Part {
    /// Adds one after all `parts`.
    pub(crate) fn push(parts: &mut Vec<Self>, name: &str, space: Space) {
        let start = parts.last().map_or(0, |last| last.range.end);
        parts.push(Self { name: name.to_owned(), range: start..start + space.size(), space });
    }

    /// Whether a position is on its mesh.
    pub(crate) fn covers(&self, position: Position) -> bool {
        let mesh = self.space.mesh();
        let [low, high] = mesh.bounds();
        let nearest = mesh.locate(position).map(|at| mesh.position(at.cell, at.local));
        nearest.is_some_and(|nearest| distance(nearest, position) <= 1e-5 * distance(low, high))
    }
}

/// The cells in which a field is known.
pub struct Fixed {
    /// For each cell of the state's mesh: 1 if the field is free there, and otherwise 0.
    pub is_free: Vec<f64>,
    /// For each such cell: the known value, or else 0.
    pub values: Vec<f64>,
}

/// A field as the equation reads it, on the state's mesh.
pub struct InModel {
    pub space: Space,
    pub fixed: Option<Fixed>,
}

#[derive(Default)]
pub struct FieldSpaces {
    /// Those of the estimate and its prior. They leave out where a field is known.
    pub estimated: Vec<Part>,
    pub in_model: Vec<InModel>,
    /// From the whole parameter to the one that the equation takes, if the two differ.
    pub map: Option<Arc<SparseMatrix>>,
}

impl FieldSpaces {
    /// `fine` is the state's mesh, which is `coarse` or a refinement of it.
    pub fn new(
        keys: &Keys,
        [fine, coarse]: [&Mesh; 2],
        periods: &[Position],
        vocabulary: &Vocabulary,
    ) -> Result<Self> {
        let mut this = Self::default();
        let mut maps = Vec::new();
        for field in &keys.system.fields {
            let fixed = fixed(field, fine, vocabulary)?;
            let estimated = estimated(field, fixed.as_ref(), [fine, coarse], periods)?;
            let is_same = fixed.is_none() && estimated.mesh().same_cells(fine);
            let space = if is_same { estimated.clone() } else { Space::new(fine, field.degree)? };
            maps.push((!is_same).then(|| spread(&estimated, &space)).transpose()?);
            Part::push(&mut this.estimated, &field.name, estimated);
            this.in_model.push(InModel { space, fixed });
        }
        if maps.iter().any(Option::is_some) {
            let sizes = this.estimated.iter().map(|part| part.space.size()).chain([keys.unknowns.len()]);
            let identity = |size: usize| SparseMatrix::from_diagonal(&vec![1.0; size]);
            let blocks = maps
                .into_iter()
                .chain([None])
                .zip(sizes)
                .map(|(map, size)| map.map_or_else(|| identity(size), Ok));
            this.map = Some(Arc::new(SparseMatrix::block_diagonal(blocks.collect::<Result<_, _>>()?)?));
        }
        Ok(this)
    }
}

/// The space in which a field is estimated.
fn estimated(
    field: &Field,
    fixed: Option<&Fixed>,
    [fine, coarse]: [&Mesh; 2],
    periods: &[Position],
) -> Result<Space> {
    let part = match (&field.support, fixed) {
        (Support::Boundary(_), _) if field.degree == 0 => {
            refuse!(&field.degree_key => "a field on a boundary needs a degree from 1 to 3")
        }
        (Support::Boundary(name), _) => {
            coarse.boundary_mesh(name).at(format_args!("{}.boundary", field.key))?
        }
        (_, None) => return parts::space(coarse, field.degree, periods).at(&field.degree_key),
        (_, Some(fixed)) => {
            // The children of a cell follow one another.
            let children = fine.cell_count() / coarse.cell_count();
            let free: Vec<usize> =
                (0..coarse.cell_count()).filter(|cell| fixed.is_free[cell * children] > 0.0).collect();
            if free.is_empty() {
                refuse!(format_args!("{}.fixed", field.key) =>
                    "these regions cover the whole mesh, which leaves nothing of {} to estimate", field.name);
            }
            coarse.with_cells(&free)?
        }
    };
    // A part of the mesh is periodic along the shifts whose two sides it reaches.
    let space = Space::new(&part, field.degree).at(&field.degree_key)?;
    let shifts = periods.iter().filter(|_| field.degree > 0);
    Ok(shifts.fold(space, |space, &shift| space.clone().periodic(shift).unwrap_or(space)))
}

/// The matrix that takes a function of `from` to the nodes of `to` that it covers, and leaves zero at the others.
fn spread(from: &Space, to: &Space) -> Result<SparseMatrix> {
    // A straight boundary along the first axes would take any point beside it for its own.
    let plane = from.mesh().bounds()[0];
    let [low, high] = to.mesh().bounds();
    let is_in_plane = |&node: &usize| {
        (from.mesh().dimension()..3)
            .all(|axis| (to.nodes()[node][axis] - plane[axis]).abs() <= 1e-9 * distance(low, high))
    };
    let nodes: Vec<usize> = (0..to.size()).filter(is_in_plane).collect();
    let (points, covered) = Points::within(from.mesh(), nodes.iter().map(|&node| to.nodes()[node]));
    let values = points.values(from)?;
    let entries =
        covered.iter().enumerate().flat_map(|(k, &i)| values.row(k).map(move |(j, own)| (i, j, own)));
    Ok(SparseMatrix::from_triplets(to.size(), from.size(), entries.map(|(i, j, own)| (nodes[i], j, own)))?)
}

/// Where the field is known: outside its region, and in its fixed ones.
fn fixed(field: &Field, mesh: &Mesh, vocabulary: &Vocabulary) -> Result<Option<Fixed>> {
    let mut known: Vec<(Vec<usize>, &Keyed)> = Vec::new();
    for (name, value) in &field.fixed {
        known.push((mesh.region(name).at(&value.key)?.to_vec(), value));
    }
    if let Support::Region(name, outside) = &field.support {
        let mut is_outside = vec![true; mesh.cell_count()];
        let inside = mesh.region(name).at(format_args!("{}.region", field.key))?;
        inside.iter().chain(known.iter().flat_map(|own| &own.0)).for_each(|&cell| is_outside[cell] = false);
        known.push(((0..mesh.cell_count()).filter(|&cell| is_outside[cell]).collect(), outside));
    }
    if known.is_empty() {
        return Ok(None);
    }

    let mut fixed = Fixed { is_free: vec![1.0; mesh.cell_count()], values: vec![0.0; mesh.cell_count()] };
    for (cells, Keyed { key, formula }) in known {
        let term = vocabulary.term(formula, Scope::Position).at(key)?;
        if vocabulary.has_variable(&term) {
            refuse!(key => "a fixed value must be known, so it cannot have an unknown or an uncertain value");
        }
        let function = vocabulary.compile(term);
        for cell in cells {
            let value = finite(key, function.at(mesh.centre(cell)))?;
            if fixed.is_free[cell] == 0.0 && fixed.values[cell] != value {
                refuse!(key => "this region overlaps another that is fixed at a different value");
            }
            fixed.is_free[cell] = 0.0;
            fixed.values[cell] = value;
        }
    }
    Ok(Some(fixed))
}
