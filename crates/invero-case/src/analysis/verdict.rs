//! Whether the error bars of the Laplace approximation hold.

use invero_bayes::Verdict;
use invero_bayes::mcmc::Pooled;
use invero_solvers::{Vector, random};
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};
use statrs::function::erf::erfc;

use super::bayesian::Bayesian;
use super::posterior::Spread;
use crate::build::{Job, Setup};

/// Error bars hold if they are too narrow by no more than this factor. Two deviations then cover 18.5 in 20 or more.
const HOLDS: f64 = 1.12;

/// What a run knows of its error bars.
pub enum Judgement {
    /// They were not tested, for this reason.
    Unchecked(String),
    Checked(Finding),
}

pub struct Finding {
    /// The root-mean-square distance of the truth from the estimate, in deviations of the Laplace approximation. It is 1 if
    /// the posterior is Gaussian.
    pub factor: f64,
    /// The most that the factor may be, for error bars that hold.
    allowed: f64,
    /// The field or the unknown for which that is largest.
    pub worst: String,
    /// The draws that were solved for, and those of them that failed. A linear model needs none, and neither do chains.
    pub draws: usize,
    pub failures: usize,
}

impl Finding {
    pub fn holds(&self) -> bool {
        self.factor <= self.allowed && self.failures == 0
    }

    /// How often the truth is within two deviations, if its distance is normal.
    pub fn coverage(&self) -> f64 {
        1.0 - erfc(std::f64::consts::SQRT_2 / self.factor)
    }
}

/// The deviations of the Laplace approximation, and where they are judged.
pub struct ErrorBars<'a> {
    setup: &'a Setup,
    found: &'a Bayesian,
    deviations: Vector,
}

impl<'a> ErrorBars<'a> {
    pub fn new(setup: &'a Setup, found: &'a Bayesian, spread: Option<&Spread>) -> Self {
        let of_constants = found.approximation.marginal.as_ref().map(|marginal| marginal.deviations());
        let all = spread.map(|spread| &spread.deviation).into_iter().chain(&of_constants).flatten();
        Self { setup, found, deviations: Vector::from_vec(all.copied().collect()) }
    }

    /// The worst of the `factors` of all entries of the parameter.
    fn worst(&self, factors: &Vector, allowed: f64) -> Finding {
        let fields = self.setup.fields().iter().map(|field| {
            let own = self.setup.nodes_of_interest(field).iter().map(|&k| factors[k]).collect();
            (&field.name, Verdict::factor_of_field(own))
        });
        let names = self.setup.unknowns().iter().map(|unknown| &unknown.name);
        let all = fields.chain(names.zip(self.setup.entries(factors).iter().copied()));
        let (worst, factor) = all.max_by(|a, b| a.1.total_cmp(&b.1)).expect("a case estimates something");
        Finding { factor, allowed, worst: worst.clone(), draws: 0, failures: 0 }
    }

    /// A sigma that is estimated from few residuals may be too small. Student's distribution says by what factor that widens
    /// an interval of 95%.
    fn student_factor(&self) -> f64 {
        let laplace = &self.found.approximation.posterior.laplace;
        let freedom = self.setup.problem().data().len() as f64 - laplace.effective_parameters();
        let student = self.found.sigma.and_then(|_| StudentsT::new(0.0, 1.0, freedom).ok());
        student.map_or(1.0, |own| own.inverse_cdf(0.975) / Normal::standard().inverse_cdf(0.975))
    }

    /// The verdict from a few solves. If it cannot be had, the run goes on without it.
    pub fn judge(&self, job: &Job<'_>) -> Judgement {
        let laplace = &self.found.approximation.posterior.laplace;
        let seed = random::split(job.keys.posterior.seed, 1);
        if !self.deviations.iter().all(|own| own.is_finite()) {
            return Judgement::Unchecked("the data do not determine every unknown".into());
        }
        match Verdict::new(&self.found.point, laplace, self.setup.bounds(), seed) {
            Ok(verdict) => {
                let factors = verdict.factors(&self.deviations) * self.student_factor();
                let Verdict { draws, failures, .. } = verdict;
                Judgement::Checked(Finding { draws, failures, ..self.worst(&factors, Verdict::ALLOWED) })
            }
            Err(error) => Judgement::Unchecked(error.to_string()),
        }
    }

    /// What chains with this least effective `size` say of them.
    pub fn measure(&self, pooled: &Pooled, size: f64) -> Finding {
        let shift = &pooled.mean - self.found.approximation.posterior.laplace.mean();
        let factors = shift.zip_map(&pooled.deviation, f64::hypot).component_div(&self.deviations);
        // A deviation from n effective draws has the relative error 1/√(2n), and the worst nodes are those that chance has raised.
        self.worst(&factors, HOLDS + (2.0 * size).sqrt().recip())
    }
}
