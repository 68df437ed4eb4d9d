//! Design and control on reduced models and sparse grids (Zahr, 2021).

mod convection;
mod equations;
mod expansion;
mod fidelity;
mod gappy;
mod hyper;
mod nodes;
mod online;
mod risk;
mod sketch;
mod snapshots;

use std::sync::Arc;

use equations::{Equations, ROUNDING, Sample};
pub use fidelity::{Fidelity, Work};
use invero_optim::{Approximation, Demand, Node, Outputs, Rule, SparseGrid};
use invero_solvers::Variable::{Auxiliary, Parameter, State};
use invero_solvers::{
    Automatic, Direct, Error, Function, Iterative, LinearSolver, Residual, Result, Team, Vector,
};
use nodes::Nodes;
use risk::Risk;

/// The outputs of a steady residual as functions of its parameter, the design, for
/// [`TrustRegion`](invero_optim::TrustRegion).
///
/// The auxiliary inputs, if there are any, are independent and uniform from −1 to 1. The outputs are then means over a
/// sparse grid. Each refinement goes where the error indicator is largest: to the grid, or to one node's solve.
///
/// With the design `μ` and the inputs `ξ`, an output is `Σᵢ wᵢ f(u(μ, ξᵢ), μ, ξᵢ)` over the grid's nodes, where `u` solves
/// `r(u, μ, ξ) = 0` as closely as the [`Fidelity`] allows. The error of a solve is estimated from its primal and adjoint residuals.
///
/// # References
/// Zahr (2021), and Kouri et al. (2014) for the conditions on the errors; see `docs/references.md`.
pub struct DesignModel {
    nodes: Nodes,
    grid: SparseGrid,
    is_adaptive: bool,
    aversion: f64,
    most_nodes: usize,
    /// What the exact solves so far have shown of a gradient's error for each unit of residual.
    gradient_calibration: Calibration,
    /// The same for a value's error.
    value_calibration: Calibration,
}

/// A geometric mean in which the latest ratios count most.
#[derive(Clone, Copy, Default)]
struct Calibration(Option<f64>);

impl Calibration {
    fn include(&mut self, ratio: f64) {
        if ratio.is_normal() {
            self.0 = Some(self.0.map_or(ratio, |old| old.powf(0.7) * ratio.powf(0.3)));
        }
    }

    /// Until there has been a comparison, any residual is too large.
    fn error(self, residual: f64) -> f64 {
        if residual > 0.0 { self.0.unwrap_or(f64::INFINITY) * residual } else { 0.0 }
    }
}

/// What the errors of a sample are in proportion to.
struct Residuals {
    /// For the gradient: the primal residual plus the adjoint one.
    gradient: f64,
    /// For the value, which the adjoint has corrected: the primal residual times that sum.
    value: f64,
}

fn residuals(sample: &Sample, weights: &Vector) -> Residuals {
    let sizes = weights.map_with_location(|k, _, weight| weight.abs() * sample.gradients.column(k).norm());
    let dual = if sizes.sum() > 0.0 { sample.dual.dot(&sizes) / sizes.sum() } else { sample.dual.max() };
    let primal = if sample.primal > ROUNDING { sample.primal } else { 0.0 };
    Residuals { gradient: primal + dual, value: primal * (primal + dual) }
}

/// The two parts of an error indicator.
struct Indicator<'a> {
    /// The error of the approximate solves, each at a design and a node.
    solves: Part<(&'a Vector, Node)>,
    /// The error of the quadrature, from the indices that the grid lacks.
    grid: Part<Vec<u8>>,
}

/// A sum of errors, with the source of the largest.
struct Part<T> {
    error: f64,
    worst: Option<T>,
}

impl<T> Part<T> {
    fn sum(terms: impl IntoIterator<Item = (f64, T)>) -> Self {
        let terms: Vec<_> = terms.into_iter().filter(|(error, _)| *error > 0.0).collect();
        Self {
            error: terms.iter().map(|(error, _)| error).sum(),
            worst: terms.into_iter().max_by(|(a, _), (b, _)| a.total_cmp(b)).map(|(_, source)| source),
        }
    }
}

impl DesignModel {
    /// The model of `outputs`: the objective, and then any that are constrained.
    pub fn new(
        residual: impl Residual + 'static,
        outputs: impl Function + 'static,
        fidelity: Fidelity,
    ) -> Result<Self> {
        Error::check_size("the residual", residual.size(State), residual.outputs())?;
        Error::check_size("the state that the outputs read", residual.size(State), outputs.size(State))?;
        if residual.experiments() != 1 || outputs.outputs() == 0 || residual.size(Parameter) == 0 {
            return Err(Error::Invalid(
                "a design needs one experiment, a parameter, and at least one output".into(),
            ));
        }
        let grid = SparseGrid::isotropic(residual.size(Auxiliary), 1)?;
        let residual = Arc::new(residual);
        let solver = Arc::new(Automatic::new(Direct::new(), Iterative::for_residual(residual.clone())));
        let nodes = Nodes::new(
            Equations { residual, outputs: Arc::new(outputs), solver, scales: Vec::new() },
            fidelity,
        );
        Ok(Self {
            nodes,
            grid,
            is_adaptive: true,
            aversion: 0.0,
            most_nodes: 100_000,
            gradient_calibration: Calibration::default(),
            value_calibration: Calibration::default(),
        })
    }

    /// The same on one isotropic grid of this level, which is taken as exact.
    pub fn on_fixed_grid(self, level: usize) -> Result<Self> {
        Ok(Self { grid: SparseGrid::isotropic(self.grid.depths().len(), level)?, is_adaptive: false, ..self })
    }

    /// The same with the mean plus `aversion` times the standard deviation as its objective.
    pub fn with_deviation(mut self, aversion: f64) -> Result<Self> {
        Error::check_positive("the weight of the deviation", aversion)?;
        // One node has no deviation.
        if self.is_adaptive && self.grid.rule().len() == 1 {
            self.grid = SparseGrid::isotropic(self.grid.depths().len(), 2)?;
        }
        Ok(Self { aversion, ..self })
    }

    /// The same with the derivatives of the state in the design as further snapshots of each full solve.
    ///
    /// The reduced state is then right to first order around that design, so that far fewer designs need a full solve. It suits a few
    /// design variables and a direct solver, for which these derivatives are cheap. Without a reduced basis it changes nothing.
    pub fn with_sensitivities(mut self) -> Self {
        self.nodes.has_sensitivities = !matches!(self.nodes.fidelity, Fidelity::Full | Fidelity::Partial);
        self
    }

    /// The same with limits on its full solves, and on the nodes of its grid and their neighbours. By default there can be 100,000 nodes.
    pub fn with_budget(mut self, full_solves: usize, nodes: usize) -> Self {
        self.nodes.most_solves = full_solves;
        self.most_nodes = nodes;
        self
    }

    /// The same with another linear solver than [`Automatic`].
    pub fn with_solver(mut self, solver: impl LinearSolver + 'static) -> Self {
        self.nodes.equations.solver = Arc::new(solver);
        self
    }

    /// The same with its nodes shared out among ranks.
    pub fn with_team(mut self, team: &Team) -> Self {
        self.nodes.team = team.clone();
        self
    }

    /// What it has done so far.
    pub fn work(&self) -> Work {
        self.nodes.work
    }

    /// Its grid.
    pub fn grid(&self) -> &SparseGrid {
        &self.grid
    }

    /// The mean and the standard deviation of the state at `design`.
    pub fn state(&mut self, design: &Vector) -> Result<[Vector; 2]> {
        self.evaluate(design)?;
        let samples = self.nodes.samples(design);
        let zero = Vector::zeros(self.nodes.equations.residual.outputs());
        let states = || {
            self.grid
                .rule()
                .iter()
                .filter_map(|(node, weight)| Some((self.nodes.whole_state(samples[node].as_ref()?), *weight)))
        };
        let mean = states().fold(zero.clone(), |sum, (state, weight)| sum + state * weight);
        let variance =
            states().fold(zero, |sum, (state, weight)| sum + (state - &mean).map(|gap| weight * gap * gap));
        Ok([mean, variance.map(|variance| variance.max(0.0).sqrt())])
    }

    fn solve(&mut self, design: &Vector, rule: &Rule) -> Result<()> {
        Error::check_size("the design", self.nodes.equations.residual.size(Parameter), design.len())?;
        if rule.len() > self.most_nodes {
            return Err(Error::Exhausted { what: "grid nodes", limit: self.most_nodes });
        }
        self.nodes.solve(design, rule)
    }

    fn indicator<'a>(&mut self, demand: &Demand<'a>) -> Result<Indicator<'a>> {
        let rule = if self.is_adaptive { self.grid.widened() } else { self.grid.rule().clone() };
        let designs: Vec<&Vector> = [demand.centre].into_iter().chain(demand.trial).collect();
        // With a trial point the demand is for the change of the value, and otherwise for the gradient.
        let is_for_value = demand.trial.is_some();
        designs.iter().try_for_each(|design| self.solve(design, &rule))?;
        let risks: Vec<_> = designs
            .iter()
            .map(|design| Risk::new(self.nodes.samples(design), &rule, self.aversion))
            .collect();

        // The solves: the weighted residuals of all that are not exact.
        let mut terms = Vec::new();
        for (&design, risk) in designs.iter().zip(&risks) {
            for (node, weight) in rule.iter().filter(|(node, _)| !self.nodes.is_exact(design, node)) {
                let weighted_residual = |sample: &Sample| {
                    let residuals = residuals(sample, demand.weights);
                    let residual = if is_for_value { residuals.value } else { residuals.gradient };
                    weight.abs() * residual * risk.weights(sample, demand.weights).norm()
                        / demand.weights.norm()
                };
                let term = self.nodes.samples(design)[node].as_ref().map_or(f64::INFINITY, weighted_residual);
                terms.push((term, (design, node.clone())));
            }
        }
        let Part { error: residual, worst } = Part::sum(terms);
        let calibration = if is_for_value { self.value_calibration } else { self.gradient_calibration };
        let solves = Part { error: calibration.error(residual), worst };

        // The quadrature: what each neighbour of the grid would add.
        let added = |rule: &Rule| match &risks[..] {
            [centre, trial] => (trial.value(rule, demand.weights) - centre.value(rule, demand.weights)).abs(),
            _ => (demand.norm)(&risks[0].gradient(rule, demand.weights)),
        };
        let neighbours = self.grid.neighbours().filter(|_| self.is_adaptive && residual.is_finite());
        let grid = Part::sum(neighbours.map(|(index, rule)| (added(rule), index.to_vec())));
        Ok(Indicator { solves, grid })
    }
}

impl Approximation for DesignModel {
    fn evaluate(&mut self, design: &Vector) -> Result<Outputs> {
        let rule = self.grid.rule().clone();
        self.solve(design, &rule)?;
        let samples = self.nodes.samples(design);
        if rule.keys().any(|node| samples[node].is_none()) {
            return Err(Error::NotConverged {
                method: "the approximate solve at a node",
                residuals: Vec::new(),
            });
        }
        Ok(Risk::new(samples, &rule, self.aversion).outputs(&rule, self.nodes.equations.outputs.outputs()))
    }

    fn error(&mut self, demand: &Demand<'_>) -> Result<f64> {
        self.indicator(demand).map(|indicator| indicator.solves.error + indicator.grid.error)
    }

    fn refine(&mut self, demand: &Demand<'_>) -> Result<bool> {
        let Indicator { solves, grid } = self.indicator(demand)?;
        let Some((design, mut node)) = solves.worst.filter(|_| solves.error >= grid.error) else {
            return grid.worst.map_or(Ok(false), |index| self.grid.refine(&index).map(|()| true));
        };
        if self.work().full_solves == 0 {
            // The first solve has no state to start from, and is safest at the centre.
            node = self
                .grid
                .rule()
                .keys()
                .min_by(|a, b| a.position().norm().total_cmp(&b.position().norm()))
                .cloned()
                .unwrap_or(node);
        }

        // Solve there exactly, and calibrate the indicators by the errors that this reveals.
        let before = self.nodes.samples(design)[&node].as_ref();
        let before = before.map(|sample| {
            (residuals(sample, demand.weights), sample.values.clone(), sample.gradients.clone())
        });
        let Some(exact) = self.nodes.refine(design, &node)? else { return Ok(false) };
        if let Some((residuals, values, gradients)) = before {
            self.gradient_calibration.include(
                (demand.norm)(&((gradients - exact.gradients) * demand.weights)) / residuals.gradient,
            );
            self.value_calibration
                .include((values - exact.values).dot(demand.weights).abs() / residuals.value);
        }
        Ok(true)
    }
}
