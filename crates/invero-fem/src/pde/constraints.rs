//! Essential conditions. Each takes over the row of one unknown, so the state keeps its meaning.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use invero_mesh::Position;
use invero_solvers::{self as solvers, At, Lazy, Pattern, SparseMatrix, Structure, Variable, Vector};

use super::nodal::NodalValues;
use super::nodes::{distinct_nodes_in, nodes_in};
use super::renumbering::Renumbering;
use super::slip::Slip;
use super::{Data, Site};
use crate::fields::Fields;
use crate::pointwise::Pointwise;
use crate::{Domain, Field, Points, Result, VectorField};

pub(super) enum Place {
    Domain(Domain),
    Near(Position),
}

pub(super) enum Condition {
    Value(Field, Place, Data),
    Expression(Field, Domain, Box<dyn Pointwise>),
    Control(Field, Domain, Field, Data),
    Slip(VectorField, Domain),
}

/// The value of one unknown: a given part, plus weighted controls.
struct Prescribed {
    position: Position,
    /// An index into `Constraints::data`.
    value: Option<usize>,
    /// Which of the conditions with an expression gives it instead.
    expression: Option<usize>,
    controls: Vec<Control>,
}

struct Control {
    variable: Variable,
    /// The control's interpolation at the node.
    entries: Vec<(usize, f64)>,
    weight: usize,
}

pub(super) struct Constraints {
    data: Arc<[Data]>,
    prescribed: BTreeMap<usize, Prescribed>,
    /// The part of the prescribed values that is given by expressions.
    pub expressions: NodalValues,
    slip: Slip,
    /// The rows that a constraint has taken over, ascending.
    taken: Vec<usize>,
    size: usize,
    rewrites: [Lazy<Rewrite>; 4],
}

/// How the values of an assembled Jacobian become those of the constrained one.
struct Rewrite {
    pattern: Arc<Pattern>,
    /// Runs that are copied, and where to.
    copies: Vec<(Range<usize>, usize)>,
    /// `(to, from, weight)`.
    mixes: Vec<(usize, usize, f64)>,
}

impl Rewrite {
    fn apply(&self, values: &mut Vec<f64>) {
        let mixed: Vec<f64> = self.mixes.iter().map(|&(_, from, weight)| weight * values[from]).collect();
        let count = self.pattern.entries();
        values.resize(count.max(values.len()), 0.0);
        // Runs keep their order, so none is overwritten if those that move down go first to last, and the others last to first.
        let down = self.copies.iter().filter(|(run, to)| *to < run.start);
        let up = self.copies.iter().rev().filter(|(run, to)| *to > run.start);
        down.chain(up).for_each(|(run, to)| values.copy_within(run.clone(), *to));
        values.truncate(count);
        let mut end = 0;
        for (run, to) in &self.copies {
            values[end..*to].fill(0.0);
            end = to + run.len();
        }
        values[end..].fill(0.0);
        self.mixes.iter().zip(mixed).for_each(|(&(to, ..), term)| values[to] += term);
    }
}

impl Constraints {
    pub fn new(fields: &Fields, conditions: Vec<Condition>) -> Result<Self> {
        let mut data = Vec::new();
        let mut prescribed = BTreeMap::new();
        let mut walls = Vec::new();
        let fresh = |field: Field, row: usize, value: Option<usize>| {
            let position = fields[field.0].space.nodes()[row - fields.range(field.0).start];
            Prescribed { position, value, expression: None, controls: Vec::new() }
        };
        let mut pending = Vec::new();
        for condition in conditions {
            match condition {
                Condition::Value(field, place, value) => {
                    let rows: Vec<usize> = match place {
                        Place::Domain(domain) => {
                            nodes_in(fields, field, &domain)?.iter().map(|node| node.0).collect()
                        }
                        Place::Near(target) => {
                            let distance =
                                |x: &Position| (0..3).map(|k| (x[k] - target[k]).powi(2)).sum::<f64>();
                            let nodes = fields.state_range(field)?.zip(fields[field.0].space.nodes());
                            nodes
                                .min_by(|a, b| distance(a.1).total_cmp(&distance(b.1)))
                                .map(|node| node.0)
                                .into_iter()
                                .collect()
                        }
                    };
                    prescribed.extend(rows.into_iter().map(|row| (row, fresh(field, row, Some(data.len())))));
                    data.push(value);
                }
                Condition::Expression(field, domain, expression) => {
                    let nodes = distinct_nodes_in(fields, field, &domain)?;
                    for &(row, _) in &nodes {
                        prescribed.insert(
                            row,
                            Prescribed { expression: Some(pending.len()), ..fresh(field, row, None) },
                        );
                    }
                    pending.push((expression, nodes));
                }
                Condition::Control(field, domain, control, weight) => {
                    let (variable, offset) = fields.input(control)?;
                    let nodes = distinct_nodes_in(fields, field, &domain)?;
                    let values = Points::located(&fields.mesh, nodes.iter().map(|node| node.1).collect())
                        .values(&fields[control.0].space)?;
                    for (k, &(row, _)) in nodes.iter().enumerate() {
                        let entries = values.row(k).map(|(j, value)| (offset + j, value)).collect();
                        let own = prescribed.entry(row).or_insert_with(|| fresh(field, row, None));
                        own.controls.push(Control { variable, entries, weight: data.len() });
                    }
                    data.push(weight);
                }
                Condition::Slip(field, domain) => walls.push((field, domain)),
            }
        }
        let mut expressions = NodalValues::default();
        for (index, (expression, mut nodes)) in pending.into_iter().enumerate() {
            // A later condition may have taken some of the nodes.
            nodes.retain(|node| prescribed[&node.0].expression == Some(index));
            expressions.add(fields, expression.into(), &nodes)?;
        }
        let slip = Slip::new(fields, &walls, |row| prescribed.contains_key(&row))?;
        let mut taken: Vec<usize> =
            prescribed.keys().copied().chain(slip.entries.iter().map(|entry| entry.0)).collect();
        taken.sort_unstable();
        taken.dedup();
        Ok(Self {
            data: data.into(),
            prescribed,
            expressions,
            slip,
            taken,
            size: fields.size(Variable::State),
            rewrites: Default::default(),
        })
    }

    pub fn describe(&self, structure: Structure) -> Structure {
        let controls = self.prescribed.values().flat_map(|node| &node.controls);
        controls.fold(self.expressions.describe(structure), |structure, control| {
            structure.varying_in_time(control.variable).varying_by_experiment(control.variable)
        })
    }

    /// The entries of the inputs that control the rows that `count`.
    pub fn controls<'a>(
        &'a self,
        counts: &'a dyn Fn(usize) -> bool,
    ) -> impl Iterator<Item = (Variable, usize)> + 'a {
        let controls =
            self.prescribed.iter().filter(|node| counts(*node.0)).flat_map(|node| &node.1.controls);
        controls.flat_map(|control| control.entries.iter().map(|entry| (control.variable, entry.0)))
    }

    /// The conditions of the unknowns that a cut keeps, for its `fields`. A row that does not `count` is taken from the
    /// integrals all the same, but is left empty.
    pub fn cut(&self, fields: &Fields, places: &Renumbering, counts: &dyn Fn(usize) -> bool) -> Result<Self> {
        let state = |unknown: usize| places.entry(Variable::State, unknown);
        let control = |own: &Control| {
            let entries =
                own.entries.iter().filter_map(|&(j, value)| Some((places.entry(own.variable, j)?, value)));
            Control { entries: entries.collect(), ..*own }
        };
        let prescribed = self.prescribed.iter().filter(|node| counts(*node.0)).filter_map(|(&row, node)| {
            Some((state(row)?, Prescribed { controls: node.controls.iter().map(control).collect(), ..*node }))
        });
        let renumbered = |&(i, j, value): &(usize, usize, f64)| Some((state(i)?, state(j)?, value));
        let slip = Slip {
            entries: self
                .slip
                .entries
                .iter()
                .filter(|entry| counts(entry.0))
                .filter_map(renumbered)
                .collect(),
            mixes: self.slip.mixes.iter().filter_map(renumbered).collect(),
        };
        Ok(Self {
            data: self.data.clone(),
            prescribed: prescribed.collect(),
            expressions: self.expressions.cut(fields, places, counts)?,
            slip,
            taken: self.taken.iter().filter_map(|&row| state(row)).collect(),
            size: fields.size(Variable::State),
            rewrites: Default::default(),
        })
    }

    pub fn is_prescribed(&self, row: usize) -> bool {
        self.prescribed.contains_key(&row)
    }

    /// Each prescribed unknown with its value, less the part that expressions give.
    pub fn prescribed(&self, at: &At<'_>) -> Vec<(usize, f64)> {
        let value = |node: &Prescribed| {
            let site = Site::new(node.position, at);
            let control = |control: &Control| {
                let values = at.get(control.variable);
                self.data[control.weight](&site)
                    * control.entries.iter().map(|&(j, coefficient)| coefficient * values[j]).sum::<f64>()
            };
            node.value.map_or(0.0, |value| self.data[value](&site))
                + node.controls.iter().map(control).sum::<f64>()
        };
        self.prescribed.iter().map(|(&row, node)| (row, value(node))).collect()
    }

    /// The Jacobian of the constraints' own rows, as `(row, column, value)`.
    pub fn entries<'a>(
        &'a self,
        at: &'a At<'a>,
        variable: Variable,
    ) -> impl Iterator<Item = (usize, usize, f64)> + 'a {
        let own = self.prescribed.keys().map(|&row| (row, row, 1.0)).chain(self.slip.entries.iter().copied());
        let controls = self.prescribed.iter().flat_map(move |(&row, node)| {
            node.controls.iter().filter(move |control| control.variable == variable).flat_map(
                move |control| {
                    let weight = self.data[control.weight](&Site::new(node.position, at));
                    control.entries.iter().map(move |&(j, coefficient)| (row, j, -weight * coefficient))
                },
            )
        });
        own.filter(move |_| variable == Variable::State).chain(controls)
    }

    pub fn residual(&self, mut assembled: Vector, at: &At<'_>) -> Vector {
        self.slip.mixes.iter().for_each(|&(to, from, weight)| assembled[to] += weight * assembled[from]);
        self.taken.iter().for_each(|&row| assembled[row] = 0.0);
        self.slip.entries.iter().for_each(|&(i, j, value)| assembled[i] += value * at.state[j]);
        self.prescribed(at).into_iter().for_each(|(row, value)| assembled[row] = at.state[row] - value);
        assembled
    }

    /// The weights of the assembled rows that have the same effect as `weights` on the constrained ones.
    pub fn weights(&self, weights: &[f64]) -> solvers::Result<Vec<f64>> {
        solvers::Error::check_size("the list of weights", self.size, weights.len())?;
        let mut pulled = weights.to_vec();
        self.taken.iter().for_each(|&row| pulled[row] = 0.0);
        self.slip.mixes.iter().for_each(|&(to, from, weight)| pulled[from] += weight * weights[to]);
        Ok(pulled)
    }

    pub fn jacobian(
        &self,
        (mut values, assembled): (Vec<f64>, &Arc<Pattern>),
        at: &At<'_>,
        variable: Variable,
        factor: f64,
    ) -> solvers::Result<SparseMatrix> {
        if self.taken.is_empty() {
            return SparseMatrix::new(assembled.clone(), values);
        }
        let like = if variable == Variable::Rate { Variable::State } else { variable };
        let rewrite =
            self.rewrites[like as usize].try_get(|| self.rewrite(assembled, self.entries(at, like)))?;
        rewrite.apply(&mut values);
        for (i, j, value) in self.entries(at, variable) {
            values[rewrite.pattern.position(i, j).expect("the pattern was made from these entries")] +=
                factor * value;
        }
        SparseMatrix::new(rewrite.pattern.clone(), values)
    }

    fn rewrite(
        &self,
        assembled: &Pattern,
        entries: impl Iterator<Item = (usize, usize, f64)>,
    ) -> solvers::Result<Rewrite> {
        // For each row that changes: its own columns, and the assembled rows that are added to it.
        type Change = (Vec<u32>, Vec<(usize, f64)>);
        let mut changed: BTreeMap<usize, Change> =
            self.taken.iter().map(|&row| (row, Change::default())).collect();
        entries.for_each(|(i, j, _)| changed.entry(i).or_default().0.push(j as u32));
        for &(to, from, weight) in &self.slip.mixes {
            changed.entry(to).or_insert_with(|| (Vec::new(), vec![(to, 1.0)])).1.push((from, weight));
        }
        let mut offsets = vec![0];
        let mut indices = Vec::with_capacity(assembled.entries());
        let mut copies: Vec<(Range<usize>, usize)> = Vec::new();
        let mut mixes = Vec::new();
        let mut changed = changed.into_iter().peekable();
        for row in 0..self.size {
            if let Some((_, (mut columns, sources))) = changed.next_if(|change| change.0 == row) {
                columns.extend(sources.iter().flat_map(|source| assembled.row(source.0)));
                columns.sort_unstable();
                columns.dedup();
                for (source, weight) in sources {
                    let place = |j: &u32| indices.len() + columns.partition_point(|column| column < j);
                    mixes.extend(
                        assembled
                            .span(source)
                            .zip(assembled.row(source))
                            .map(|(from, j)| (place(j), from, weight)),
                    );
                }
                indices.extend(columns);
            } else {
                let span = assembled.span(row);
                match copies.last_mut() {
                    Some((run, to)) if run.end == span.start && *to + run.len() == indices.len() => {
                        run.end = span.end
                    }
                    _ => copies.push((span, indices.len())),
                }
                indices.extend_from_slice(assembled.row(row));
            }
            offsets.push(indices.len());
        }
        Ok(Rewrite { pattern: Arc::new(Pattern::new(assembled.columns(), offsets, indices)?), copies, mixes })
    }
}
