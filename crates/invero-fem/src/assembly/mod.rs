//! Assembles vectors and matrices from weak forms, eight cells at a time.
//!
//! The work has four separate steps: [`geometry`] maps the cells, [`kernel`] interpolates the fields,
//! the form is evaluated pointwise, and [`kernel`] contracts the result with the shape functions. A
//! vector is assembled as a matrix whose only column has the shape function 1.

mod geometry;
mod integral;
mod kernel;
mod layout;
mod plan;

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, PoisonError};

pub(crate) use integral::{Integral, Measure};
use invero_solvers::{At, Error, Lazy, Result, SparseMatrix, Variable, Vector};
use kernel::Job;
use layout::{Layout, Shape};
use plan::Plan;
pub(crate) use plan::Task;
use rayon::prelude::*;

use crate::fields::Fields;

/// With fewer batches of quadrature points than this, waking another thread costs more than it saves.
const SHARED_POINTS: usize = 3000;

/// The integrals of a model, with the plans and patterns that have been needed so far.
pub(crate) struct Assembler {
    pub fields: Fields,
    pub integrals: Vec<Integral>,
    prepared: Vec<Lazy<Prepared>>,
    layouts: Mutex<Vec<Arc<Layout>>>,
}

struct Prepared {
    plans: Vec<Plan>,
    layout: Arc<Layout>,
}

impl Assembler {
    pub fn new(fields: Fields, integrals: Vec<Integral>) -> Self {
        Self {
            fields,
            integrals,
            prepared: (0..Task::COUNT).map(|_| Lazy::default()).collect(),
            layouts: Mutex::default(),
        }
    }

    pub fn vector(&self, task: Task, at: &At<'_>, weights: &[f64]) -> Result<Vector> {
        self.run(task, at, weights, |_| true).map(|(values, _)| Vector::from_vec(values))
    }

    /// The value of the integrals that read the time or a signal.
    pub fn varying_value(&self, at: &At<'_>) -> Result<Vector> {
        let varies = |integral: &Integral| integral.sparsity.reads_time_or_signal(&self.fields);
        self.run(Task::Value, at, &[], varies).map(|(values, _)| Vector::from_vec(values))
    }

    pub fn matrix(&self, task: Task, at: &At<'_>, weights: &[f64]) -> Result<SparseMatrix> {
        self.run(task, at, weights, |_| true)
            .and_then(|(values, layout)| SparseMatrix::new(layout.pattern.clone(), values))
    }

    fn run(
        &self,
        task: Task,
        at: &At<'_>,
        weights: &[f64],
        is_wanted: impl Fn(&Integral) -> bool,
    ) -> Result<(Vec<f64>, &Layout)> {
        self.fields.check(at)?;
        if task.is_weighted() {
            Error::check_size("the list of weights", self.fields.size(Variable::State), weights.len())?;
        }
        let Prepared { plans, layout } = self.prepared[task.index()].try_get(|| self.prepare(task))?;
        // Groups of one colour share no row, so plain loads and stores suffice and the order of sums is fixed.
        let sums: Vec<AtomicU64> =
            vec![0; layout.pattern.entries()].into_iter().map(AtomicU64::new).collect();
        for ((integral, plan), targets) in self.integrals.iter().zip(plans).zip(&layout.targets) {
            if plan.steps.is_empty() || integral.batches.is_empty() || !is_wanted(integral) {
                continue;
            }
            let job = Job { fields: &self.fields, integral, plan, at, weights, targets, sums: &sums };
            let colours = integral.colours(&self.fields, task.rows());
            let threads = rayon::current_num_threads();
            if threads == 1 || integral.batches.len() * integral.rules[0].weights.len() < SHARED_POINTS {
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
