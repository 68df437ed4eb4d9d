//! Assembles vectors and matrices from weak forms, eight cells at a time.
//!
//! The work has separate steps: [`geometry`] maps the cells, [`kernel`] interpolates the fields, evaluates the form pointwise
//! and contracts the result with the shape functions in [`tables`], and [`scatter`] adds that to the sums. A vector is assembled
//! as a matrix whose only column has the shape function 1.

mod geometry;
mod integral;
mod kernel;
mod layout;
mod plan;
mod scatter;
mod separable;
mod tables;

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, PoisonError};

pub(crate) use integral::{Integral, Measure};
use invero_solvers::{At, Error, Lazy, Pattern, Result, SparseMatrix, Variable, Vector, dense};
use kernel::Job;
use layout::{Layout, Shape};
use plan::Plan;
pub(crate) use plan::Task;
use rayon::prelude::*;
use separable::Separable;

use crate::fields::Fields;

/// With fewer passes over batches of quadrature points than this, waking another thread costs more than it saves.
const SHARED_POINTS: usize = 10_000;

/// An integral with fewer batches than this is assembled as quickly as a whole vector is added.
const FEW_BATCHES: usize = 4;

/// The integrals of a model, with the plans and patterns that have been needed so far.
pub(crate) struct Assembler {
    pub fields: Fields,
    pub integrals: Vec<Integral>,
    /// For each integral, if it is that.
    separable: Vec<Option<Separable>>,
    prepared: Vec<Lazy<Prepared>>,
    layouts: Mutex<Vec<Arc<Layout>>>,
}

struct Prepared {
    plans: Vec<Plan>,
    layout: Arc<Layout>,
}

impl Assembler {
    pub fn new(fields: Fields, integrals: Vec<Integral>) -> Self {
        let separable = |integral: &Integral| {
            Separable::new(&fields, &integral.sparsity).filter(|_| integral.batches.len() >= FEW_BATCHES)
        };
        Self {
            separable: integrals.iter().map(separable).collect(),
            fields,
            integrals,
            prepared: (0..Task::COUNT).map(|_| Lazy::default()).collect(),
            layouts: Mutex::default(),
        }
    }

    pub fn vector(&self, task: Task, at: &At<'_>, weights: &[f64]) -> Result<Vector> {
        self.run(&self.fields, task, at, weights, |_| true).map(|(values, _)| Vector::from_vec(values))
    }

    /// The value of the integrals that read the time or a signal.
    pub fn varying_value(&self, at: &At<'_>) -> Result<Vector> {
        self.fields.check(at)?;
        let mut sums = vec![0.0; self.fields.size(Variable::State)];
        let mut is_left = Vec::new();
        for (k, (integral, separable)) in self.integrals.iter().zip(&self.separable).enumerate() {
            let alone = |fields: &Fields| Ok(self.run(fields, Task::Value, at, &[], |other| other == k)?.0);
            let is_added = match separable {
                Some(separable) => separable.add_to(&self.fields, at, &mut sums, alone)?,
                None => false,
            };
            is_left.push(!is_added && integral.sparsity.reads_time_or_signal(&self.fields));
        }
        if is_left.contains(&true) {
            dense::axpy(1.0, &self.run(&self.fields, Task::Value, at, &[], |k| is_left[k])?.0, &mut sums);
        }
        Ok(Vector::from_vec(sums))
    }

    pub fn matrix(&self, task: Task, at: &At<'_>, weights: &[f64]) -> Result<SparseMatrix> {
        self.entries(task, at, weights)
            .and_then(|(values, pattern)| SparseMatrix::new(pattern.clone(), values))
    }

    /// The values and the pattern of that matrix.
    pub fn entries(&self, task: Task, at: &At<'_>, weights: &[f64]) -> Result<(Vec<f64>, &Arc<Pattern>)> {
        let (values, layout) = self.run(&self.fields, task, at, weights, |_| true)?;
        Ok((values, layout.pattern.as_ref().expect("the task is a matrix")))
    }

    /// Assembles the integrals whose numbers are wanted. `fields` may differ from its own in their signals.
    fn run(
        &self,
        fields: &Fields,
        task: Task,
        at: &At<'_>,
        weights: &[f64],
        is_wanted: impl Fn(usize) -> bool,
    ) -> Result<(Vec<f64>, &Layout)> {
        self.fields.check(at)?;
        if task.is_weighted() {
            Error::check_size("the list of weights", self.fields.size(Variable::State), weights.len())?;
        }
        let Prepared { plans, layout } = self.prepared[task.index()].try_get(|| self.prepare(task))?;
        let pattern = layout.pattern.as_deref();
        let count = pattern.map_or(layout.shape.rows, Pattern::entries);
        let sums: Vec<AtomicU64> = vec![0; count].into_iter().map(AtomicU64::new).collect();
        for (k, (integral, plan)) in self.integrals.iter().zip(plans).enumerate() {
            if plan.steps.is_empty() || integral.batches.is_empty() || !is_wanted(k) {
                continue;
            }
            let job = Job {
                fields,
                integral,
                plan,
                at,
                weights,
                pattern,
                targets: &layout.targets[k],
                sums: &sums,
            };
            let colours = integral.colours(&self.fields, task.rows());
            let threads = rayon::current_num_threads();
            let points = integral.batches.len() * integral.rules[0].weights.len();
            if threads == 1 || points * (1 + plan.steps.len()) < SHARED_POINTS {
                job.run(&colours.concat());
            } else {
                colours.iter().for_each(|groups| {
                    groups.par_chunks(groups.len().div_ceil(2 * threads)).for_each(|groups| job.run(groups))
                });
            }
        }
        Ok((sums.into_iter().map(|bits| f64::from_bits(bits.into_inner())).collect(), layout))
    }

    fn prepare(&self, task: Task) -> Result<Prepared> {
        let plans: Vec<_> =
            self.integrals.iter().map(|integral| Plan::new(&self.fields, integral, task)).collect();
        let shape = Shape {
            rows: self.fields.size(task.rows()),
            columns: task.columns().map(|variable| self.fields.size(variable)),
            pairs: plans
                .iter()
                .map(|plan| plan.pairs.iter().map(|pair| (pair.row, pair.column)).collect())
                .collect(),
        };
        let layouts = || self.layouts.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(layout) = layouts().iter().find(|layout| layout.shape == shape) {
            return Ok(Prepared { plans, layout: layout.clone() });
        }
        let layout = Arc::new(Layout::new(&self.fields, &self.integrals, shape)?);
        layouts().push(layout.clone());
        Ok(Prepared { plans, layout })
    }
}
