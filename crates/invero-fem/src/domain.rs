//! The parts of a mesh that can be integrated over.

use std::collections::HashMap;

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
    /// The cell across that side, in an integral over interior facets.
    pub far: Option<Neighbour>,
}

/// The cell on the far side of a facet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Neighbour {
    pub cell: usize,
    pub side: usize,
    /// For each vertex of the facet, in the near cell's order, the corner of this cell that it is.
    pub corners: [usize; 4],
}

impl Piece {
    pub fn new(cell: usize, side: Option<usize>) -> Self {
        Self { cell, side, far: None }
    }

    /// What pieces must have in common to share the tables of their shape functions.
    pub fn kind(&self) -> (Option<usize>, Option<[usize; 4]>) {
        (self.side, self.far.map(|far| far.corners))
    }
}

impl Neighbour {
    /// Its reference coordinates of the point that lies at `local` on a `side` of the near cell.
    pub fn local(&self, shape: Shape, side: usize, local: Position) -> Position {
        let weights = shape.weights(local);
        let corners = shape.sides()[side].iter().zip(self.corners);
        [0, 1, 2]
            .map(|axis| corners.clone().map(|(&near, far)| weights[near] * shape.corner(far)[axis]).sum())
    }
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
        let cells = || mesh.spatial_order().iter().map(|&cell| Piece::new(cell as usize, None));
        let facets = |facets: &[Facet]| {
            let mut pieces: Vec<_> =
                facets.iter().map(|facet| Piece::new(facet.cell, Some(facet.side))).collect();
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

    /// The interior facets between its cells, or its own facets with the cells across them. Equal kinds are in one run.
    pub(crate) fn interior_pieces(&self, mesh: &Mesh) -> Result<Vec<Piece>> {
        let own = self.pieces(mesh)?;
        let interior = mesh.interior();
        let pairs: Vec<(Facet, Facet)> = if matches!(self, Self::Cells | Self::Region(_)) {
            let mut is_own = vec![false; mesh.cell_count()];
            own.iter().for_each(|piece| is_own[piece.cell] = true);
            let within = interior.iter().filter(|facet| is_own[facet.near.cell] && is_own[facet.far.cell]);
            within.map(|facet| (facet.near, facet.far)).collect()
        } else {
            let across: HashMap<Facet, Facet> = interior
                .iter()
                .flat_map(|facet| [(facet.near, facet.far), (facet.far, facet.near)])
                .collect();
            let paired = |piece: &Piece| {
                let near = Facet { cell: piece.cell, side: piece.side.unwrap_or(0) };
                let lonely =
                    || Error::Invalid(format!("{near:?} is on the outer boundary, and has only one side"));
                Ok((near, *across.get(&near).ok_or_else(lonely)?))
            };
            own.iter().map(paired).collect::<Result<_>>()?
        };
        let piece = |(near, far): (Facet, Facet)| {
            let mut corners = [0; 4];
            for (corner, vertex) in corners.iter_mut().zip(mesh.facet_vertices(near)) {
                *corner = mesh.cell(far.cell).iter().position(|&own| own == vertex).unwrap_or(0);
            }
            Piece {
                cell: near.cell,
                side: Some(near.side),
                far: Some(Neighbour { cell: far.cell, side: far.side, corners }),
            }
        };
        let mut pieces: Vec<Piece> = pairs.into_iter().map(piece).collect();
        pieces.sort_by_key(Piece::kind);
        Ok(pieces)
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
