//! Finite-element spaces.

use std::sync::Arc;

use invero_mesh::{Facet, Lattice, Location, Mesh, Position};
use invero_solvers::Vector;

use crate::element::{Element, MAX_DEGREE};
use crate::{Domain, Error, Result};

/// Marks a shape function that has no unknown.
pub(crate) const ABSENT: u32 = u32::MAX;

/// A space of scalar functions on a mesh, with one unknown per node. Clones share their data.
#[derive(Clone, Debug)]
pub struct Space(Arc<Data>);

#[derive(Clone, Debug)]
struct Data {
    mesh: Mesh,
    degree: usize,
    is_continuous: bool,
    nodes: Vec<Position>,
    /// The unknowns of all cells, one cell after another.
    table: Vec<u32>,
    periods: Vec<Position>,
    /// For a space on a boundary: the mesh that it bounds, and the table for the cells of that.
    host: Option<(Mesh, Vec<u32>)>,
}

impl Space {
    /// Continuous Lagrange elements of degree 1 to 3, or cellwise constants for degree 0.
    ///
    /// The nodes of degree 1 are the mesh's vertices in their order, and those of degree 0 its cells.
    pub fn new(mesh: &Mesh, degree: usize) -> Result<Self> {
        match degree {
            0 => Self::discontinuous(mesh, 0),
            1..=3 => {
                let lattice = Lattice::new(mesh, degree)?;
                Ok(Self::of(mesh, degree, true, lattice.positions, lattice.cells))
            }
            _ => Err(Error::Invalid(format!("elements have a degree from 0 to 3, not {degree}"))),
        }
    }

    /// Lagrange elements of degree 0 to 6 that share no unknown between cells. The unknowns go cell by cell.
    ///
    /// Cells are tied together by the forms of [`PdeBuilder::integrate_interior`](crate::PdeBuilder::integrate_interior).
    #[doc(alias = "DG")]
    pub fn discontinuous(mesh: &Mesh, degree: usize) -> Result<Self> {
        if degree > MAX_DEGREE {
            return Err(Error::Invalid(format!(
                "discontinuous elements have a degree from 0 to {MAX_DEGREE}, not {degree}"
            )));
        }
        let locals = mesh.shape().node_positions(degree);
        let Ok(size) = u32::try_from(mesh.cell_count() * locals.len()) else {
            return Err(Error::Invalid(format!(
                "{} cells are too many for degree {degree}",
                mesh.cell_count()
            )));
        };
        let nodes =
            (0..mesh.cell_count()).flat_map(|cell| locals.iter().map(move |&x| mesh.position(cell, x)));
        Ok(Self::of(mesh, degree, false, nodes.collect(), (0..size).collect()))
    }

    /// One number for the whole mesh: a material constant, say, or the voltage of an electrode.
    pub fn number(mesh: &Mesh) -> Self {
        Self::of(mesh, 0, true, vec![mesh.centre(0)], vec![0; mesh.cell_count()])
    }

    fn of(mesh: &Mesh, degree: usize, is_continuous: bool, nodes: Vec<Position>, table: Vec<u32>) -> Self {
        let mesh = mesh.clone();
        Self(Arc::new(Data { mesh, degree, is_continuous, nodes, table, periods: Vec::new(), host: None }))
    }

    /// Continuous elements on a named boundary alone.
    ///
    /// Its own mesh is that boundary, so a prior on it is a prior on the curve or surface. In a model
    /// on `mesh` it is a field that the integrals over the boundary can use.
    pub fn on_boundary(mesh: &Mesh, name: &str, degree: usize) -> Result<Self> {
        if degree == 0 {
            return Err(Error::Invalid(format!("a space on boundary {name:?} needs a degree from 1 to 3")));
        }
        let mut space = Self::new(&mesh.boundary_mesh(name)?, degree)?;
        let own = space.element();
        let outer = Element::new(mesh.shape(), degree);
        let mut table = vec![ABSENT; mesh.cell_count() * outer.len()];
        for (cell, facet) in mesh.boundary(name)?.iter().enumerate() {
            for (i, &unknown) in space.cell_unknowns(cell).iter().enumerate() {
                let local = mesh.shape().on_side(facet.side, own.node(i));
                let matching = (0..outer.len()).filter(|&j| outer.derivative(j, local, &[]) > 0.5);
                matching.for_each(|j| table[facet.cell * outer.len() + j] = unknown);
            }
        }
        Arc::make_mut(&mut space.0).host = Some((mesh.clone(), table));
        Ok(space)
    }

    /// The space in which every node on the boundary equals the one that lies `shift` before it.
    ///
    /// Call it once per periodic direction. The two sides must have matching nodes.
    pub fn periodic(mut self, shift: Position) -> Result<Self> {
        if !self.is_continuous() && self.degree() > 0 {
            return Err(Error::Invalid("a discontinuous space cannot be periodic".into()));
        }
        let mesh = self.mesh().clone();
        let element = self.element();
        let mut image: Vec<usize> = (0..self.size()).collect();
        for facet in mesh.exterior() {
            let on_side = (0..element.len()).filter(|&i| element.is_on_side(i, facet.side));
            for i in on_side {
                let position = mesh.position(facet.cell, element.node(i));
                let Some(Location { cell, local }) = mesh.locate([0, 1, 2].map(|k| position[k] - shift[k]))
                else {
                    continue;
                };
                let Some(j) = (0..element.len())
                    .find(|&j| (0..3).all(|k| (element.node(j)[k] - local[k]).abs() < 1e-6))
                else {
                    return Err(Error::Invalid(format!(
                        "the node at {position:?} has no partner {shift:?} before it"
                    )));
                };
                image[self.cell_unknowns(facet.cell)[i] as usize] = self.cell_unknowns(cell)[j] as usize;
            }
        }
        let kept: Vec<usize> = (0..image.len()).filter(|&i| image[i] == i).collect();
        let renumbered: Option<Vec<usize>> =
            image.iter().map(|target| kept.binary_search(target).ok()).collect();
        let Some(renumbered) = renumbered.filter(|_| kept.len() < image.len()) else {
            return Err(Error::Invalid(format!(
                "the shift {shift:?} does not take one side of the mesh to the other"
            )));
        };
        let data = Arc::make_mut(&mut self.0);
        data.periods.push(shift);
        data.nodes = kept.iter().map(|&i| data.nodes[i]).collect();
        let entries = data.table.iter_mut().chain(data.host.iter_mut().flat_map(|host| &mut host.1));
        entries
            .filter(|entry| **entry != ABSENT)
            .for_each(|entry| *entry = renumbered[*entry as usize] as u32);
        Ok(self)
    }

    /// The shifts that it is [periodic](Self::periodic) under.
    pub fn periods(&self) -> &[Position] {
        &self.0.periods
    }

    /// The mesh.
    pub fn mesh(&self) -> &Mesh {
        &self.0.mesh
    }

    /// The polynomial degree.
    #[inline]
    pub fn degree(&self) -> usize {
        self.0.degree
    }

    /// Whether its functions are continuous from cell to cell.
    pub fn is_continuous(&self) -> bool {
        self.0.is_continuous
    }

    /// The number of unknowns.
    #[inline]
    pub fn size(&self) -> usize {
        self.0.nodes.len()
    }

    /// The position of each unknown.
    pub fn nodes(&self) -> &[Position] {
        &self.0.nodes
    }

    /// The unknowns of a cell, in the order of [`Shape::nodes`](invero_mesh::Shape::nodes).
    pub fn cell_unknowns(&self, cell: usize) -> &[u32] {
        let count = self.0.table.len() / self.mesh().cell_count();
        &self.0.table[cell * count..][..count]
    }

    /// The outer boundary of the mesh, less the sides that periodicity has joined.
    pub fn exterior(&self) -> Domain {
        let shape = self.mesh().shape();
        let is_joined = |facet: &Facet| {
            let centre = self.mesh().position(facet.cell, shape.on_side(facet.side, shape.facet().centre()));
            let lands = |shift: &Position, sign: f64| {
                self.mesh().locate([0, 1, 2].map(|k| centre[k] + sign * shift[k])).is_some()
            };
            self.0.periods.iter().any(|shift| lands(shift, 1.0) || lands(shift, -1.0))
        };
        Domain::Facets(self.mesh().exterior().iter().copied().filter(|facet| !is_joined(facet)).collect())
    }

    /// The value at `position` of the function with these coefficients, if that is in the mesh.
    pub fn value_at(&self, coefficients: &[f64], position: Position) -> Option<f64> {
        let Location { cell, local } = self.mesh().locate(position)?;
        let element = self.element();
        let terms = self.cell_unknowns(cell).iter().enumerate();
        terms
            .map(|(i, &unknown)| {
                Some(coefficients.get(unknown as usize)? * element.derivative(i, local, &[]))
            })
            .sum()
    }

    /// The coefficients of the function that equals `f` at the nodes.
    pub fn interpolate(&self, f: impl Fn(Position) -> f64) -> Vector {
        Vector::from_iterator(self.size(), self.nodes().iter().map(|&x| f(x)))
    }

    /// The space of some degree on `mesh` that is periodic as this one is.
    pub(crate) fn similar(&self, mesh: &Mesh, degree: usize) -> Result<Self> {
        self.0.periods.iter().try_fold(Self::new(mesh, degree)?, |space, &shift| space.periodic(shift))
    }

    /// The space on `part`, the mesh of some `cells` of `mesh`, and the unknowns that it keeps: theirs, and some `besides`.
    pub(crate) fn on_cells(
        &self,
        mesh: &Mesh,
        part: &Mesh,
        cells: &[usize],
        besides: Vec<usize>,
    ) -> Result<(Self, Vec<usize>)> {
        let whole = self.table_on(mesh)?;
        let count = whole.len() / mesh.cell_count();
        let own =
            cells.iter().flat_map(|&cell| &whole[cell * count..][..count]).map(|&unknown| unknown as usize);
        let mut kept = besides;
        kept.extend(own.clone().filter(|&unknown| unknown != ABSENT as usize));
        kept.sort_unstable();
        kept.dedup();
        kept.shrink_to_fit();
        let table =
            own.map(|unknown| kept.binary_search(&unknown).map_or(ABSENT, |place| place as u32)).collect();
        let nodes = kept.iter().map(|&unknown| self.nodes()[unknown]).collect();
        Ok((Self::of(part, self.degree(), self.is_continuous(), nodes, table), kept))
    }

    pub(crate) fn element(&self) -> Element {
        Element::new(self.mesh().shape(), self.degree())
    }

    /// The unknowns of all cells of `mesh`, which is the space's own or the one that it bounds.
    pub(crate) fn table_on(&self, mesh: &Mesh) -> Result<&[u32]> {
        match &self.0.host {
            Some((host, table)) if host.same_cells(mesh) => Ok(table),
            _ if self.mesh().same_cells(mesh) => Ok(&self.0.table),
            _ => {
                Err(Error::Invalid("a space belongs to another mesh than the one that it is used on".into()))
            }
        }
    }
}
