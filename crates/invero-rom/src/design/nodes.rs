//! The solves at the nodes of a grid: which kind, from which guess, and how many.

use std::collections::BTreeMap;

use invero_optim::{Node, Rule};

use invero_solvers::{Block, Error, NonlinearSystem, Result, Team, Vector};

use super::equations::{Equations, Place, Reached, Sample};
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

/// A state, and the design that it is for.
type Known = (Vector, Vector);

pub(super) struct Nodes {
    pub equations: Equations,
    pub fidelity: Fidelity,
    pub work: Work,
    pub most_solves: usize,
    pub team: Team,
    snapshots: Snapshots,
    /// What the norm of a residual takes from their basis.
    tests: Block,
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
            team: Team::default(),
            snapshots,
            tests,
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
    fn whole(
        &self,
        design: &Vector,
        node: &Node,
        tolerance: Option<f64>,
    ) -> (Result<(Sample, Block)>, usize) {
        let (state, solves) = self.state(design, node, tolerance);
        let inputs = node.position();
        let place = Place { equations: &self.equations, design, inputs: &inputs };
        match state.and_then(|own| Ok((place.complete(own.state, tolerance.unwrap_or(0.0))?, own.bend))) {
            Ok(((sample, adjoints), bend)) => {
                let mut snapshots = vec![sample.state.clone()];
                snapshots.extend(
                    adjoints.column_iter().filter(|own| own.amax() > 0.0).map(|own| own.into_owned()),
                );
                let solves = solves + snapshots.len() - 1;
                snapshots.extend(bend);
                (Ok((sample, Block::from_columns(&snapshots))), solves)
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
        let (solved, solves) = self.whole(design, node, None);
        self.work.full_solves = self.work.full_solves + solves - 2;
        let (sample, snapshots) = solved?;
        if let Fidelity::Reduced { modes } = self.fidelity {
            if !self.refined.iter().any(|own| own.0 == *design) {
                self.snapshots.age(modes)?;
                self.refined.drain(..self.refined.len().saturating_sub(1));
                self.refined.push((design.clone(), Vec::new()));
            }
            self.refined.iter_mut().filter(|own| own.0 == *design).for_each(|own| own.1.push(node.clone()));
            let is_first = self.snapshots.basis().is_empty();
            self.snapshots.add(&snapshots)?;
            if is_first && design.len() <= MOST_LOADS {
                // Without them, a design variable that no snapshot has varied would seem to cost nothing.
                let place = Place { equations: &self.equations, design, inputs: &node.position() };
                self.snapshots.add(&place.design_loads(&sample.state)?)?;
            }
            self.tests = self.equations.tests(self.snapshots.basis());
            self.work.largest_basis = self.work.largest_basis.max(self.tests.ncols());
        }
        self.tolerance /= 10.0;
        self.guesses.insert(node.clone(), sample.state.clone());
        self.exact.insert(node.clone(), (sample.state.clone(), design.clone()));
        self.recent.clear();
        Ok(Some(sample))
    }

    pub fn is_exact(&self, design: &Vector, node: &Node) -> bool {
        match self.fidelity {
            Fidelity::Full => true,
            Fidelity::Partial => self.tolerance < TIGHTEST,
            Fidelity::Reduced { .. } => {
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
            Fidelity::Reduced { .. } => {
                let place = Place { equations: &self.equations, design, inputs: &node.position() };
                let known = self.exact.get(node).filter(|known| known.1 == *design).map(|known| &known.0);
                let guess = known.or_else(|| Self::nearest(&self.guesses, node).map(|near| near.1));
                // With no snapshot yet there is no model, which the first refinement mends.
                (
                    guess
                        .ok_or(Error::Breakdown {
                            method: "the reduced model",
                            cause: "it has no snapshots yet",
                            residuals: Vec::new(),
                        })
                        .and_then(|guess| place.reduced(self.snapshots.basis(), &self.tests, guess)),
                    0,
                )
            }
            _ => {
                let (solved, solves) = self.whole(
                    design,
                    node,
                    (self.fidelity == Fidelity::Partial).then_some(self.tolerance.max(TIGHTEST)),
                );
                (solved.map(|solved| solved.0), solves)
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
                self.guesses.insert(node.clone(), sample.state.clone());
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
