//! The solves at the nodes of a grid: which kind, from which guess, and how many.

use std::collections::BTreeMap;

use invero_optim::{Node, Rule};

use invero_solvers::{Block, Error, NonlinearSystem, Result, Team, Vector, dense};

use super::equations::{Completed, Equations, Place, Reached, Sample};
use super::hyper::{Hyper, Visit};
use super::online::Online;
use super::risk::Samples;
use super::snapshots::Snapshots;
use super::{Fidelity, Work};

/// The designs whose samples are remembered.
const REMEMBERED: usize = 3;

/// How often the way from a known solution is halved before a solve counts as failed.
const MOST_HALVINGS: usize = 5;

/// Partial solves start at this tolerance, and are exact below that one.
const LOOSEST: f64 = 0.1;
const TIGHTEST: f64 = 1e-11;

/// With up to this many design variables, the basis starts with their loads. More would slow every reduced solve.
const MOST_LOADS: usize = 32;

/// Each full solve also gives the nonlinear terms a snapshot at this many of the worst reduced solutions, which costs no solve.
const EXTRA_VISITS: usize = 3;

/// A state, and the design that it is for.
type Known = (Vector, Vector);

/// A solve of the whole equations.
struct Whole {
    sample: Sample,
    adjoints: Block,
    /// What it gives a basis.
    snapshots: Block,
}

pub(super) struct Nodes {
    pub equations: Equations,
    pub fidelity: Fidelity,
    pub work: Work,
    pub most_solves: usize,
    /// Whether a full solve also gives the basis the derivatives of its state in the design.
    pub has_sensitivities: bool,
    pub team: Team,
    snapshots: Snapshots,
    /// What the norm of a residual takes from their basis.
    tests: Block,
    hyper: Option<Hyper>,
    online: Option<Online>,
    /// The latest coordinates at each node, of a hyper-reduced model.
    coordinates: BTreeMap<Node, Vector>,
    tolerance: f64,
    /// The latest last.
    recent: Vec<(Vector, Samples)>,
    /// The latest state at each node, and the latest exact one.
    guesses: BTreeMap<Node, Vector>,
    exact: BTreeMap<Node, Known>,
    /// The last two designs that were refined at, each with the nodes whose snapshots are in the basis.
    refined: Vec<(Vector, Vec<Node>)>,
}

impl Nodes {
    pub fn new(equations: Equations, fidelity: Fidelity) -> Self {
        let snapshots = Snapshots::new(equations.residual.outputs());
        let (tests, recent, guesses, exact, refined) = Default::default();
        Self {
            equations,
            fidelity,
            work: Work::default(),
            most_solves: usize::MAX,
            has_sensitivities: false,
            team: Team::default(),
            snapshots,
            tests,
            hyper: None,
            online: None,
            coordinates: BTreeMap::new(),
            tolerance: LOOSEST,
            recent,
            guesses,
            exact,
            refined,
        }
    }

    fn spend(&mut self, solves: usize) -> Result<()> {
        if self.work.full_solves.saturating_add(solves) > self.most_solves {
            return Err(Error::Exhausted { what: "full solves", limit: self.most_solves });
        }
        self.work.full_solves += solves;
        Ok(())
    }

    /// The entry of `known` whose node is nearest.
    fn nearest<'a, T>(known: &'a BTreeMap<Node, T>, node: &Node) -> Option<(&'a Node, &'a T)> {
        let position = node.position();
        let distance = |other: &Node, to: &Vector| (other.position() - to).norm();
        known.get_key_value(node).or_else(|| {
            known.iter().min_by(|a, b| distance(a.0, &position).total_cmp(&distance(b.0, &position)))
        })
    }

    /// Solves the whole equations from the nearest state. If that fails, it follows the way from the nearest exact one.
    /// Also returns the solves of the state that it made.
    fn state(&self, design: &Vector, node: &Node, tolerance: Option<f64>) -> (Result<Reached>, usize) {
        let equations = &self.equations;
        let inputs = node.position();
        let place = Place { equations, design, inputs: &inputs };
        let guess =
            Self::nearest(&self.guesses, node).map_or_else(|| place.first_guess(), |near| Ok(near.1.clone()));
        let direct = guess.and_then(|guess| place.state(guess, tolerance));
        let known = Self::nearest(&self.exact, node);
        let Some((origin, (state, start))) =
            known.filter(|_| direct.as_ref().is_err_and(Error::is_numerical))
        else {
            return (direct, 1);
        };
        let mut state = state.clone();
        let mut reached = 0.0;
        let mut stride = 0.5_f64;
        let mut solves = 1;
        while reached < 1.0 {
            let next = (reached + stride).min(1.0);
            solves += 1;
            match (Place {
                equations,
                design: &start.lerp(design, next),
                inputs: &origin.position().lerp(&inputs, next),
            })
            .state(state.clone(), None)
            {
                Ok(solved) => {
                    state = solved.state;
                    reached = next;
                }
                Err(failure) if failure.is_numerical() && stride > 0.5_f64.powi(MOST_HALVINGS as i32) => {
                    stride /= 2.0
                }
                Err(failure) => return (Err(failure), solves),
            }
        }
        (Ok(Reached { state, bend: None }), solves)
    }

    /// The sample of the whole equations with its snapshots, and the solves that it took.
    fn whole(&self, design: &Vector, node: &Node, tolerance: Option<f64>) -> (Result<Whole>, usize) {
        let (state, solves) = self.state(design, node, tolerance);
        let inputs = node.position();
        let place = Place { equations: &self.equations, design, inputs: &inputs };
        let complete =
            |state: Vector| place.complete(state, tolerance.unwrap_or(0.0), self.has_sensitivities);
        match state.and_then(|own| Ok((complete(own.state)?, own.bend))) {
            Ok((Completed { sample, adjoints, sensitivities }, bend)) => {
                let mut snapshots = vec![sample.state.clone()];
                snapshots.extend(
                    adjoints.column_iter().filter(|own| own.amax() > 0.0).map(|own| own.into_owned()),
                );
                let solves = solves + snapshots.len() - 1;
                snapshots.extend(bend);
                snapshots.extend(sensitivities.column_iter().map(|own| own.into_owned()));
                (Ok(Whole { sample, adjoints, snapshots: Block::from_columns(&snapshots) }), solves)
            }
            Err(failure) => (Err(failure), solves),
        }
    }

    /// Takes the scales of the equations from their Jacobian at the first guess.
    fn prepare(&mut self, design: &Vector, node: &Node) -> Result<()> {
        if self.equations.scales.is_empty() {
            let place = Place { equations: &self.equations, design, inputs: &node.position() };
            let jacobian = place.jacobian(&place.first_guess()?)?;
            let sizes = (0..jacobian.rows()).map(|i| jacobian.row(i).map(|entry| entry.1.abs()).sum::<f64>());
            self.equations.scales =
                sizes.map(|size| if size.is_normal() { size.recip() } else { 1.0 }).collect();
        }
        Ok(())
    }

    /// Solves one node exactly and improves the model with it. Returns the exact sample, unless that has been done before.
    pub fn refine(&mut self, design: &Vector, node: &Node) -> Result<Option<Sample>> {
        if self.is_exact(design, node) {
            return Ok(None);
        }
        self.prepare(design, node)?;
        self.spend(2)?;
        if let Some((_, coordinates)) = Self::nearest(&self.coordinates, node) {
            self.guesses.insert(node.clone(), self.expand(coordinates));
        }
        let (solved, solves) = self.whole(design, node, None);
        self.work.full_solves = self.work.full_solves + solves - 2;
        let whole = solved?;
        if let Fidelity::Reduced { modes } | Fidelity::HyperReduced { modes } = self.fidelity {
            self.enrich(design, node, &whole, modes)?;
        }
        let sample = whole.sample;
        self.tolerance /= 10.0;
        self.guesses.insert(node.clone(), sample.state.clone());
        self.exact.insert(node.clone(), (sample.state.clone(), design.clone()));
        self.recent.clear();
        Ok(Some(sample))
    }

    /// The state with these coordinates, to which any later vectors of the basis add nothing.
    fn expand(&self, coordinates: &Vector) -> Vector {
        let basis = self.snapshots.basis();
        dense::as_vector(dense::product(
            basis,
            &dense::as_block(coordinates.clone().resize_vertically(basis.ncols(), 0.0)),
        ))
    }

    pub fn whole_state(&self, sample: &Sample) -> Vector {
        if self.hyper.is_some() { self.expand(&sample.state) } else { sample.state.clone() }
    }

    /// The hyper-reduced solutions at `design` with the largest residuals, but for that at `node`.
    fn worst_visits(&self, design: &Vector, node: &Node) -> Vec<Visit> {
        let are_needed = self.hyper.as_ref().is_some_and(Hyper::needs_visits);
        let samples = self.recent.iter().filter(|own| own.0 == *design && are_needed).flat_map(|own| &own.1);
        let mut others: Vec<(&Node, &Sample)> = samples
            .filter(|(other, _)| *other != node && !self.is_exact(design, other))
            .filter_map(|(other, sample)| Some((other, sample.as_ref()?)))
            .collect();
        let size = |sample: &Sample| sample.primal + sample.dual.max();
        others.sort_by(|a, b| size(b.1).total_cmp(&size(a.1)));
        let visit = |(other, sample): (&Node, &Sample)| Visit {
            design: design.clone(),
            inputs: other.position(),
            state: self.expand(&sample.state),
            adjoints: dense::product(self.snapshots.basis(), &sample.adjoints),
        };
        others.into_iter().take(EXTRA_VISITS).map(visit).collect()
    }

    /// Moves on to another design.
    fn age(&mut self, modes: usize) -> Result<()> {
        let change = self.snapshots.age(modes)?;
        if let Some(change) = &change {
            self.coordinates.values_mut().for_each(|own| *own = change.rows(0, own.len()).tr_mul(own));
        }
        self.hyper.as_mut().map_or(Ok(()), |hyper| hyper.age(modes, change.as_ref()))
    }

    /// Gives the basis the snapshots of a solve of the whole equations.
    fn enrich(&mut self, design: &Vector, node: &Node, whole: &Whole, modes: usize) -> Result<()> {
        let mut visits = self.worst_visits(design, node);
        if !self.refined.iter().any(|own| own.0 == *design) {
            self.age(modes)?;
            self.refined.drain(..self.refined.len().saturating_sub(1));
            self.refined.push((design.clone(), Vec::new()));
        }
        self.refined.iter_mut().filter(|own| own.0 == *design).for_each(|own| own.1.push(node.clone()));
        let state = &whole.sample.state;
        let place = Place { equations: &self.equations, design, inputs: &node.position() };
        let is_first = self.snapshots.basis().is_empty();
        self.snapshots.add(&whole.snapshots)?;
        if self.has_sensitivities {
            self.work.sensitivities += design.len();
        } else if is_first && design.len() <= MOST_LOADS {
            // Without them, a design variable that no snapshot has varied would seem to cost nothing.
            self.snapshots.add(&place.design_loads(state)?)?;
        }
        let basis = self.snapshots.basis();
        self.work.largest_basis = self.work.largest_basis.max(basis.ncols());
        if matches!(self.fidelity, Fidelity::Reduced { .. }) {
            self.tests = self.equations.tests(basis);
            return Ok(());
        }
        let hyper = match &mut self.hyper {
            Some(hyper) => hyper,
            none => none.insert(Hyper::new(&place, state)?),
        };
        let adjoints = whole.adjoints.clone();
        visits.insert(
            0,
            Visit { design: design.clone(), inputs: node.position(), state: state.clone(), adjoints },
        );
        self.coordinates.insert(node.clone(), basis.tr_mul(state));
        hyper.extend(&self.equations, basis, &visits)?;
        self.online = Some(hyper.online(&self.equations, basis)?);
        Ok(())
    }

    /// Solves one node in the basis, from the nearest solution.
    fn reduced(&self, design: &Vector, node: &Node) -> Result<Sample> {
        let place = Place { equations: &self.equations, design, inputs: &node.position() };
        let basis = self.snapshots.basis();
        let known = self.exact.get(node).filter(|known| known.1 == *design).map(|known| &known.0);
        match (
            &self.online,
            Self::nearest(&self.coordinates, node),
            known.or(Self::nearest(&self.guesses, node).map(|near| near.1)),
        ) {
            (Some(online), Some((_, guess)), _) => self.hyper_reduced(online, place, node, guess),
            (None, _, Some(guess)) => place.reduced(basis, &self.tests, guess),
            // With no snapshot yet there is no model, which the first refinement mends.
            _ => Err(Error::Breakdown {
                method: "the reduced model",
                cause: "it has no snapshots yet",
                residuals: Vec::new(),
            }),
        }
    }

    /// The same from a few equations. If their fit carries the whole remainder, the outputs are anchored at the nearest design
    /// where the node is exact.
    fn hyper_reduced(
        &self,
        online: &Online,
        place: Place<'_>,
        node: &Node,
        guess: &Vector,
    ) -> Result<Sample> {
        let basis = self.snapshots.basis();
        let mut sample = online.solve(place, basis, guess)?;
        let distance = |design: &Vector| (design - place.design).norm();
        let designs = self.refined.iter().filter(|own| own.1.contains(node)).map(|own| &own.0);
        let nearest = designs.min_by(|a, b| distance(a).total_cmp(&distance(b)));
        if let Some(design) = nearest.filter(|design| online.convection.is_none() && *design != place.design)
        {
            let anchor = Place { design, ..place };
            let exact = online.solve(anchor, basis, &sample.state)?;
            sample.values += online.slope_correction((anchor, &exact), place.design, &sample)?;
        }
        Ok(sample)
    }

    pub fn is_exact(&self, design: &Vector, node: &Node) -> bool {
        match self.fidelity {
            Fidelity::Full => true,
            Fidelity::Partial => self.tolerance < TIGHTEST,
            Fidelity::Reduced { .. } | Fidelity::HyperReduced { .. } => {
                self.refined.iter().any(|own| own.0 == *design && own.1.contains(node))
            }
        }
    }

    /// Solves, in parallel, the nodes of `rule` that have no sample at `design` yet.
    pub fn solve(&mut self, design: &Vector, rule: &Rule) -> Result<()> {
        let place = self.recent.iter().position(|own| own.0 == *design);
        let own = place.map_or_else(|| (design.clone(), Samples::new()), |place| self.recent.remove(place));
        let new: Vec<&Node> = rule.keys().filter(|node| !own.1.contains_key(node)).collect();
        self.recent.drain(..self.recent.len().saturating_sub(REMEMBERED - 1));
        self.recent.push(own);
        let Some(first) = new.first() else { return Ok(()) };
        self.prepare(design, first)?;
        let planned = if self.fidelity == Fidelity::Full { 2 * new.len() } else { 0 };
        self.spend(planned)?;

        let solve = |node: &&Node| match self.fidelity {
            Fidelity::Reduced { .. } | Fidelity::HyperReduced { .. } => (self.reduced(design, node), 0),
            _ => {
                let (solved, solves) = self.whole(
                    design,
                    node,
                    (self.fidelity == Fidelity::Partial).then_some(self.tolerance.max(TIGHTEST)),
                );
                (solved.map(|solved| solved.sample), solves)
            }
        };
        let solved = self.team.map(new.len(), |k| Ok(solve(&new[k])))?;
        if self.fidelity == Fidelity::Full {
            self.work.full_solves =
                self.work.full_solves + solved.iter().map(|own| own.1).sum::<usize>() - planned;
        } else {
            self.work.approximate_solves += new.len();
        }
        for (node, (sample, _)) in new.into_iter().zip(solved) {
            let sample = match sample {
                Err(failure) if failure.is_numerical() && !self.is_exact(design, node) => None,
                other => Some(other?),
            };
            if let Some(sample) = &sample {
                let latest = if self.hyper.is_some() { &mut self.coordinates } else { &mut self.guesses };
                latest.insert(node.clone(), sample.state.clone());
                if self.fidelity == Fidelity::Full {
                    self.exact.insert(node.clone(), (sample.state.clone(), design.clone()));
                }
            }
            self.recent.last_mut().map(|own| own.1.insert(node.clone(), sample));
        }
        Ok(())
    }

    /// Those of a design that has just been solved.
    pub fn samples(&self, design: &Vector) -> &Samples {
        &self.recent.iter().find(|own| own.0 == *design).expect("the design has been solved").1
    }
}
