//! A reduced basis with its mean.

use invero_solvers::dense::{self, inner_products, product};
use invero_solvers::{Block, Error, Result, Team, Vector};

use crate::algebra::{check_entries, pseudo_inverse};
use crate::view::SnapshotView;

/// How far the inner products of the modes may be from the identity. It admits modes that were stored in single precision.
const MOST_DEFECT: f64 = 1e-4;

/// The affine space of states `mean + modes · q`, with the projection onto it.
#[derive(Clone, Debug)]
pub struct Basis {
    mean: Vector,
    modes: Block,
    /// Absent where they are the modes themselves.
    duals: Option<Block>,
    singular_values: Vector,
    pub(crate) relative_error: f64,
    pub(crate) note: Option<String>,
    /// The ranks among which the rows are divided.
    pub(crate) team: Team,
}

impl Basis {
    /// The basis for which `dualsᵀ modes` is the identity. Orthonormal modes need no duals.
    ///
    /// # Errors
    /// `Invalid` if that product differs from the identity by more than 10⁻⁴ in an entry.
    pub fn new(mean: Vector, modes: Block, duals: Option<Block>, singular_values: Vector) -> Result<Self> {
        let basis = Self::unchecked(mean, modes, duals, singular_values)?;
        let defect = (inner_products(basis.duals(), &basis.modes)
            - Block::identity(basis.rank(), basis.rank()))
        .amax();
        if defect > MOST_DEFECT {
            let problem = if basis.duals.is_some() {
                "the duals do not belong to the modes"
            } else {
                "the modes are not orthonormal, and have no duals"
            };
            return Err(Error::Invalid(format!(
                "{problem}: their inner products are off by up to {defect:.1e}"
            )));
        }
        Ok(basis)
    }

    /// The same for modes that are orthonormal by construction, or of which this rank has only some rows.
    pub(crate) fn unchecked(
        mean: Vector,
        modes: Block,
        duals: Option<Block>,
        singular_values: Vector,
    ) -> Result<Self> {
        Error::check_size("the mean", modes.nrows(), mean.len())?;
        if duals.as_ref().is_some_and(|duals| duals.shape() != modes.shape()) {
            return Err(Error::Invalid("the duals of a basis must have the shape of its modes".into()));
        }
        Error::check_finite("the mean", mean.as_slice())?;
        [&modes].into_iter().chain(&duals).try_for_each(|block| check_entries("the basis", block))?;
        Ok(Self {
            mean,
            modes,
            duals,
            singular_values,
            relative_error: f64::NAN,
            note: None,
            team: Team::default(),
        })
    }

    /// The whole basis on every rank, from one whose rows are [divided](crate::Pod::team) among them.
    pub fn gathered(self) -> Result<Self> {
        let team = self.team;
        let mean = dense::as_vector(team.stack(dense::as_block(self.mean))?);
        let modes = team.stack(self.modes)?;
        Ok(Self {
            mean,
            modes,
            duals: self.duals.map(|duals| team.stack(duals)).transpose()?,
            team: Team::default(),
            ..self
        })
    }

    /// The number of modes.
    pub fn rank(&self) -> usize {
        self.modes.ncols()
    }

    /// The state whose coordinates are zero.
    pub fn mean(&self) -> &Vector {
        &self.mean
    }

    /// The modes, in the units of the states.
    pub fn modes(&self) -> &Block {
        &self.modes
    }

    /// The block whose transpose takes a change of state to its coordinates.
    pub fn duals(&self) -> &Block {
        self.duals.as_ref().unwrap_or(&self.modes)
    }

    /// The singular value of each mode.
    pub fn singular_values(&self) -> &Vector {
        &self.singular_values
    }

    /// The norm of what the modes leave out of the snapshots, relative to that of the snapshots.
    ///
    /// A basis that was made from its parts has not seen them. It gives NaN, unless it has been [told](Self::with_relative_error).
    pub fn relative_error(&self) -> f64 {
        self.relative_error
    }

    /// The same basis with the relative error that it had before it was stored.
    pub fn with_relative_error(self, relative_error: f64) -> Self {
        Self { relative_error, ..self }
    }

    /// Why there are fewer modes than were asked for, if there are.
    pub fn note(&self) -> Option<&str> {
        self.note.as_deref()
    }

    /// The coordinates of the nearest state to each column.
    pub fn compress(&self, states: &Block) -> Result<Block> {
        self.compress_view(states.into())
    }

    /// The same for states that are borrowed, in any order and precision.
    pub fn compress_view(&self, states: SnapshotView<'_>) -> Result<Block> {
        Error::check_size("a state", self.mean.len(), states.nrows())?;
        states.check_entries("the states")?;
        let mut coordinates = states.projected_on(self.duals());
        let shift = self.duals().tr_mul(&self.mean);
        coordinates.column_iter_mut().for_each(|mut column| column -= &shift);
        self.team.sum(coordinates)
    }

    /// The state of each column of coordinates.
    pub fn expand(&self, coordinates: &Block) -> Result<Block> {
        Error::check_size("a reduced state", self.rank(), coordinates.nrows())?;
        let mut states = product(&self.modes, coordinates);
        states.column_iter_mut().for_each(|mut column| column += &self.mean);
        Ok(states)
    }

    /// Gappy POD: the coordinates that best fit states of which only some `rows` are known.
    pub fn fit(&self, rows: &[usize], values: &Block) -> Result<Block> {
        Error::check_size("the known part of a state", rows.len(), values.nrows())?;
        check_entries("the known values", values)?;
        if let Some(row) = rows.iter().find(|&&row| row >= self.mean.len()) {
            return Err(Error::Invalid(format!(
                "there is no row {row} in states of size {}",
                self.mean.len()
            )));
        }
        let (inverse, rank) = pseudo_inverse(&self.modes.select_rows(rows))?;
        if rank < self.rank() {
            return Err(Error::Invalid(format!(
                "the known rows determine only {rank} of {} modes; use more rows or fewer modes",
                self.rank()
            )));
        }
        Ok(dense::product(&inverse, &values.map_with_location(|i, _, value| value - self.mean[rows[i]])))
    }
}
