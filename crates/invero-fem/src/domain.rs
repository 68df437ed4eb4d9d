//! The parts of a mesh that can be integrated over.

use invero_mesh::{Facet, Mesh, Position, Shape};

use crate::{Error, Result, quadrature};

/// A part of a mesh.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Domain {
    /// Every cell.
    Cells,
    /// The cells of a named region.
    Region(String),
    /// The whole outer boundary.
    Exterior,
    /// The facets of a named boundary.
    Boundary(String),
    /// The given facets.
    Facets(Vec<Facet>),
}

/// A cell, or one side of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    pub cell: usize,
    pub side: Option<usize>,
}

impl Domain {
    /// The named region.
    pub fn region(name: impl Into<String>) -> Self {
        Self::Region(name.into())
    }

    /// The named boundary.
    pub fn boundary(name: impl Into<String>) -> Self {
        Self::Boundary(name.into())
    }

    /// The cells or facets, with neighbours close together and equal sides in one run.
    pub(crate) fn pieces(&self, mesh: &Mesh) -> Result<Vec<Piece>> {
        let cells = || mesh.spatial_order().iter().map(|&cell| Piece { cell: cell as usize, side: None });
        let facets = |facets: &[Facet]| {
            let mut pieces: Vec<_> =
                facets.iter().map(|facet| Piece { cell: facet.cell, side: Some(facet.side) }).collect();
            pieces.sort_by_key(|piece| piece.side);
            pieces
        };
        Ok(match self {
            Self::Cells => cells().collect(),
            Self::Region(name) => {
                let region = mesh.region(name)?;
                cells().filter(|piece| region.binary_search(&piece.cell).is_ok()).collect()
            }
            Self::Facets(given) => match given
                .iter()
                .find(|facet| facet.cell >= mesh.cell_count() || facet.side >= mesh.shape().sides().len())
            {
                Some(facet) => return Err(Error::Invalid(format!("the mesh has no {facet:?}"))),
                None => facets(given),
            },
            Self::Exterior => facets(mesh.exterior()),
            Self::Boundary(name) => facets(mesh.boundary(name)?),
        })
    }
}

/// The quadrature rule of a cell or of one side, in the cell's reference coordinates.
pub(crate) fn piece_rule(shape: Shape, side: Option<usize>, degree: usize) -> Result<Vec<(Position, f64)>> {
    if degree > quadrature::MAX_DEGREE {
        return Err(Error::Invalid(format!(
            "quadrature goes up to degree {}, not {degree}",
            quadrature::MAX_DEGREE
        )));
    }
    Ok(match side {
        Some(side) => quadrature::rule(shape.facet(), degree)
            .into_iter()
            .map(|(x, w)| (shape.on_side(side, x), w))
            .collect(),
        None => quadrature::rule(shape, degree),
    })
}
