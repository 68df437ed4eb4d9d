//! Sparse grids of nested Clenshaw-Curtis rules, for means over variables that are uniform from −1 to 1.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::PI;

use invero_solvers::{Error, Result, Team, Vector};

/// The finest rule of one variable has `2^DEPTH + 1` nodes.
const DEPTH: u8 = 12;

/// The most nodes of an isotropic grid.
const MOST_NODES: usize = 10_000_000;

/// A point of any grid. Grids are nested, so what is known at one serves them all.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Node(Vec<u16>);

impl Node {
    /// Its coordinates.
    pub fn position(&self) -> Vector {
        let coordinate = |&place: &u16| (PI * (f64::from(place) / f64::from(1_u16 << DEPTH) - 0.5)).sin();
        Vector::from_iterator(self.0.len(), self.0.iter().map(coordinate))
    }
}

/// The weight of each node. Some may be negative.
pub type Rule = BTreeMap<Node, f64>;

/// The places and weights of the rule of one variable: the centre alone, and then `2^depth + 1` nodes.
fn clenshaw_curtis(depth: u8) -> Vec<(u16, f64)> {
    if depth == 0 {
        return vec![(1 << (DEPTH - 1), 1.0)];
    }
    let count = 1_u32 << depth;
    let weight = |k: u32| {
        let term = |j: u32| {
            let angle = 2.0 * PI * f64::from(j * k % count) / f64::from(count);
            angle.cos() / f64::from(4 * j * j - 1) * if 2 * j == count { 1.0 } else { 2.0 }
        };
        (1.0 - (1..=count / 2).map(term).sum::<f64>()) / f64::from(count)
            * if k.is_multiple_of(count) { 0.5 } else { 1.0 }
    };
    (0..=count).map(|k| ((k << (DEPTH - depth)) as u16, weight(k))).collect()
}

/// A sum of tensor products of the differences between successive rules (Smolyak, 1963).
///
/// A product is named by its index, which has a depth for each variable. Depth 0 is the centre alone, which is exact
/// for degree 1, and depth `d` has `2ᵈ + 1` nodes and is exact for degree `2ᵈ + 1`.
///
/// ```
/// let found = invero_optim::SparseGrid::isotropic(6, 1)?.adapt(1e-9, 500, |x| Ok(vec![(x[0] + 0.1 * x[1]).exp()].into()))?;
/// assert!((found.mean[0] - 1_f64.sinh() * 0.1_f64.sinh() / 0.1).abs() < 1e-9);
/// # Ok::<(), invero_solvers::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SparseGrid {
    indices: BTreeSet<Vec<u8>>,
    /// The indices that may be added next, with what each would add to the rule.
    frontier: BTreeMap<Vec<u8>, Rule>,
    rule: Rule,
    team: Team,
}

/// The mean and the variance of each entry of a function.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Integral {
    /// The mean.
    pub mean: Vector,
    /// The variance. Where negative weights make it negative, it is zero.
    pub variance: Vector,
    /// The grid that gave them.
    pub grid: SparseGrid,
}

fn difference(index: &[u8]) -> Rule {
    let mut terms = vec![(Vec::new(), 1.0)];
    for &depth in index {
        let mut own: BTreeMap<u16, f64> = clenshaw_curtis(depth).into_iter().collect();
        depth
            .checked_sub(1)
            .into_iter()
            .flat_map(clenshaw_curtis)
            .for_each(|(place, weight)| *own.entry(place).or_default() -= weight);
        let extended = |(places, product): &(Vec<u16>, f64)| {
            own.iter()
                .map(|(&place, weight)| ([&places[..], &[place]].concat(), product * weight))
                .collect::<Vec<_>>()
        };
        terms = terms.iter().flat_map(extended).collect();
    }
    terms.into_iter().map(|(places, weight)| (Node(places), weight)).collect()
}

impl SparseGrid {
    /// The grid of all indices whose depths add up to less than `level`. Level 1 is the centre alone, and level `l` is
    /// exact for the total degree `2 l − 1`.
    pub fn isotropic(variables: usize, level: usize) -> Result<Self> {
        if !(1..=usize::from(DEPTH) + 1).contains(&level) {
            return Err(Error::Invalid(format!(
                "the level of a grid must be from 1 to {}, but is {level}",
                DEPTH + 1
            )));
        }
        let frontier = BTreeMap::from([(vec![0; variables], difference(&vec![0; variables]))]);
        let mut grid = Self { indices: BTreeSet::new(), frontier, rule: Rule::new(), team: Team::default() };
        for _ in 0..level {
            for index in grid.frontier.keys().cloned().collect::<Vec<_>>() {
                grid.refine(&index)?;
                if grid.rule.len() > MOST_NODES {
                    return Err(Error::Exhausted { what: "grid nodes", limit: MOST_NODES });
                }
            }
        }
        Ok(grid)
    }

    /// The same grid, with its nodes shared out among ranks.
    pub fn with_team(self, team: &Team) -> Self {
        Self { team: team.clone(), ..self }
    }

    /// Its nodes and weights.
    pub fn rule(&self) -> &Rule {
        &self.rule
    }

    /// The greatest depth of each variable, which tells how much it matters to an adapted grid.
    pub fn depths(&self) -> Vec<u8> {
        self.indices
            .iter()
            .cloned()
            .reduce(|a, b| a.into_iter().zip(b).map(|(a, b)| a.max(b)).collect())
            .unwrap_or_default()
    }

    /// The indices that can be added next, each with what it would add to the rule. Applied to a function, those
    /// additions estimate the error of the grid.
    pub fn neighbours(&self) -> impl Iterator<Item = (&[u8], &Rule)> {
        self.frontier.iter().map(|(index, rule)| (index.as_slice(), rule))
    }

    /// The rule with all neighbours added.
    pub fn widened(&self) -> Rule {
        let mut rule = self.rule.clone();
        self.frontier
            .values()
            .flatten()
            .for_each(|(node, weight)| *rule.entry(node.clone()).or_default() += weight);
        rule
    }

    /// Adds one of its neighbours.
    pub fn refine(&mut self, index: &[u8]) -> Result<()> {
        let addition = self
            .frontier
            .remove(index)
            .ok_or_else(|| Error::Invalid(format!("{index:?} is not a neighbour of the grid")))?;
        addition.into_iter().for_each(|(node, weight)| *self.rule.entry(node).or_default() += weight);
        self.indices.insert(index.to_vec());
        let moved =
            |index: &[u8], axis: usize, depth: u8| [&index[..axis], &[depth], &index[axis + 1..]].concat();
        for next in (0..index.len())
            .filter(|&axis| index[axis] < DEPTH)
            .map(|axis| moved(index, axis, index[axis] + 1))
        {
            if (0..next.len())
                .all(|axis| next[axis] == 0 || self.indices.contains(&moved(&next, axis, next[axis] - 1)))
            {
                self.frontier.insert(next.clone(), difference(&next));
            }
        }
        Ok(())
    }

    /// The moments of `function` on this grid. The nodes are evaluated in parallel.
    pub fn integrate(self, function: impl Fn(&Vector) -> Result<Vector> + Sync) -> Result<Integral> {
        let mut values = Values(BTreeMap::new());
        values.extend(&self.team, &self.rule, &function).map(|()| values.integral(self))
    }

    /// The moments of `function` on a grid that grows from this one, where its neighbours add most (Gerstner and Griebel, 2003).
    ///
    /// It ends when they add at most `tolerance` times the root mean square to any mean or root mean square, twice in a row, and fails if that
    /// takes more than `most_nodes`. Variables that matter only through products with each other may be missed.
    ///
    /// # Errors
    /// `Exhausted` beyond `most_nodes`, and any failure of `function`, such as a value that is not finite.
    pub fn adapt(
        self,
        tolerance: f64,
        most_nodes: usize,
        function: impl Fn(&Vector) -> Result<Vector> + Sync,
    ) -> Result<Integral> {
        Error::check_positive("the tolerance", tolerance)?;
        let mut grid = self;
        let mut values = Values(BTreeMap::new());
        let mut has_looked_ahead = false;
        loop {
            let widened = grid.widened();
            if widened.len() > most_nodes {
                return Err(Error::Exhausted { what: "grid nodes", limit: most_nodes });
            }
            values.extend(&grid.team, &widened, &function)?;
            let squares =
                values.sum(&widened, |value| value * value).map(|square| square.abs().max(f64::MIN_POSITIVE));
            // The error indicator of a neighbour: what it adds to any mean or root mean square, relative to the latter.
            let indicator = |rule: &Rule| {
                let of_means = values.sum(rule, |value| value).component_div(&squares.map(f64::sqrt));
                let of_squares = values.sum(rule, |value| value * value).component_div(&squares);
                of_means.amax().max(0.5 * of_squares.amax())
            };
            let indicators: Vec<(Vec<u8>, f64)> =
                grid.neighbours().map(|(index, rule)| (index.to_vec(), indicator(rule))).collect();
            let error: f64 = indicators.iter().map(|(_, indicator)| indicator).sum();
            match indicators.iter().max_by(|(_, a), (_, b)| a.total_cmp(b)) {
                Some((index, _)) if error > tolerance => {
                    has_looked_ahead = false;
                    grid.refine(index)?
                }
                // Where the function is small at the centre, an index can add more than those before it.
                _ if !has_looked_ahead => {
                    has_looked_ahead = true;
                    let mut close = indicators.iter().filter(|(_, indicator)| *indicator > 0.01 * tolerance);
                    close.try_for_each(|(index, _)| grid.refine(index))?
                }
                _ => {
                    // What has been evaluated may as well be used.
                    indicators.iter().try_for_each(|(index, _)| grid.refine(index))?;
                    return Ok(values.integral(grid));
                }
            }
        }
    }
}

/// A function at the nodes so far.
struct Values(BTreeMap<Node, Vector>);

impl Values {
    fn extend(
        &mut self,
        team: &Team,
        rule: &Rule,
        function: &(impl Fn(&Vector) -> Result<Vector> + Sync),
    ) -> Result<()> {
        let new: Vec<&Node> = rule.keys().filter(|node| !self.0.contains_key(node)).collect();
        let values = team.map(new.len(), |k| function(&new[k].position()))?;
        for (node, value) in new.into_iter().zip(values) {
            Error::check_finite("the integrand", value.as_slice())?;
            Error::check_size("the integrand", self.0.values().next().unwrap_or(&value).len(), value.len())?;
            self.0.insert(node.clone(), value);
        }
        Ok(())
    }

    fn sum(&self, rule: &Rule, map: impl Fn(f64) -> f64) -> Vector {
        rule.iter()
            .map(|(node, weight)| self.0[node].map(&map) * *weight)
            .reduce(|sum, term| sum + term)
            .unwrap_or_default()
    }

    fn integral(mut self, grid: SparseGrid) -> Integral {
        let mean = self.sum(&grid.rule, |value| value);
        self.0.values_mut().for_each(|value| *value -= &mean);
        Integral {
            variance: self.sum(&grid.rule, |value| value * value).map(|variance| variance.max(0.0)),
            mean,
            grid,
        }
    }
}
