//! Shock capturing by artificial viscosity, on a mesh that stays as it is.

use invero_fem::{Formulation, PdeBuilder, Space};
use invero_mesh::Mesh;
use invero_solvers::{self as solvers, Interrupt, Vector};

use crate::steady::{self, Steady};
use crate::units::Units;
use crate::{Error, Result, Solution};

/// The times that the viscosity is adapted to the solution.
const ROUNDS: usize = 12;

/// The usual way to treat shocks, and the baseline for [`Tracking`](crate::Tracking). Its error falls at first order at best.
///
/// Each steady equation gets the term `−∇·(ν ∇u)`. In a cell of size `h` with waves of speed `c`, the viscosity is `strength · s c h / p`.
/// The switch `s` rises from 0 to 1 as the modes of the highest degree `p` rise from a third of `threshold / p²` to three times that,
/// relative to the variation of the states. Each vertex takes the largest viscosity of its cells, and `ν` is linear between them.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[doc(alias("artificial viscosity", "Persson-Peraire"))]
pub struct Capturing {
    /// The degree `p` of the states, from 1 to 5.
    pub degree: usize,
    /// The factor of the viscosity.
    pub strength: f64,
    /// The oscillation at which half of the viscosity is applied, times `p²`.
    pub threshold: f64,
    /// Stops the run when it is raised.
    pub interrupt: Interrupt,
}

impl Capturing {
    /// The settings for states of `degree`.
    pub fn new(degree: usize) -> Self {
        Self { degree, strength: 0.25, threshold: 0.1, interrupt: Interrupt::default() }
    }

    /// Solves steady `equations` on a mesh of simplices.
    ///
    /// # Errors
    /// `Fem` if the equations take no viscosity, and `Solver` if no steady state is found.
    pub fn solve(&self, equations: &dyn Formulation, mesh: &Mesh) -> Result<Solution> {
        solvers::Error::check_positive("the strength of the viscosity", self.strength)?;
        solvers::Error::check_positive("the threshold of the viscosity", self.threshold)?;
        if self.degree == 0 {
            return Err(Error::Invalid("artificial viscosity needs a degree from 1 to 5".into()));
        }
        let start = steady::first_order(equations, mesh, &self.interrupt)?;
        let units = Units::new(equations, &start)?;
        let mut solution = start.with_degree(self.degree)?;

        let space = Space::discontinuous(mesh, self.degree)?;
        let mut pde = PdeBuilder::new(mesh);
        let states = equations.declare(&mut pde, &space);
        let viscosity = pde.parameter(&Space::new(mesh, 1)?);
        equations.add_viscosity(&mut pde, &space, &states, viscosity)?;
        let steady = Steady { equations, pde: pde.build()?, interrupt: &self.interrupt };

        // The viscosity starts everywhere, and withdraws to the shocks.
        let mut viscosity = self.viscosity(mesh, &units, |_| 1.0);
        for round in 1..=ROUNDS {
            let state = steady.relax(solution.nodal_values(), viscosity.as_slice())?.converged()?;
            solution = Solution::from_nodal(&space, state.as_slice())?;
            let wanted =
                self.viscosity(mesh, &units, |cell| self.switch(solution.oscillation(cell, &units.states)));
            // Where none is wanted any more, it falls quickly, so that the smooth flow ends with none to speak of.
            let kept = |wanted: f64| if wanted > 0.0 || round < 3 { 0.5 } else { 0.1 };
            viscosity.zip_apply(&wanted, |own, wanted| *own = wanted + (*own - wanted) * kept(wanted));
        }
        Ok(solution)
    }

    fn switch(&self, oscillation: f64) -> f64 {
        let excess = (oscillation * self.degree.pow(2) as f64 / self.threshold).log(3.0).clamp(-1.0, 1.0);
        (1.0 + (excess * std::f64::consts::FRAC_PI_2).sin()) / 2.0
    }

    /// The viscosity at each vertex, given the `switch` of each cell.
    fn viscosity(&self, mesh: &Mesh, units: &Units, switch: impl Fn(usize) -> f64) -> Vector {
        let dimension = mesh.dimension() as f64;
        let speed = units.flux / units.lengths.product().powf(1.0 - dimension.recip());
        let mut viscosity = Vector::zeros(mesh.vertices().len());
        for cell in 0..mesh.cell_count() {
            let size = mesh.frame(cell, mesh.shape().centre()).measure.powf(dimension.recip());
            let own = self.strength * switch(cell) * speed * size / self.degree as f64;
            mesh.cell(cell)
                .iter()
                .for_each(|&vertex| viscosity[vertex as usize] = own.max(viscosity[vertex as usize]));
        }
        viscosity
    }
}
