//! A reduced model as `model.npz`, and its predictions. `docs/reduction.md` describes the format.

use std::io::Write;
use std::path::Path;

use invero::io::array::{write_npy, write_npz};
use invero::prelude::{Block, Vector};
use invero::rom::{Basis, Integrator, Model, Polynomial};
use invero::solvers::dense;

use super::keys::{IntegratorKind, PredictKeys};
use super::snapshots::{Mask, read_series};
use crate::archive::{Archive, STAMP};
use crate::failure::{Result, refuse};

const MOST_STEPS: f64 = 1e7;

pub struct Saved {
    pub mask: Mask,
    pub basis: Basis,
    pub model: Model,
    /// What a prediction uses unless it is told otherwise.
    pub start: Vector,
    pub parameters: Vec<f64>,
    pub inputs: Block,
    pub end: f64,
}

/// The number of whole steps up to `end`.
pub fn steps_to(end: f64, step: f64) -> Result<usize> {
    if !(0.0..=MOST_STEPS).contains(&(end / step)) {
        refuse!("the end time must be from 0 to {MOST_STEPS:e} steps, but is {end}");
    }
    Ok((end / step + 1e-6) as usize)
}

impl Saved {
    pub fn write(&self, out: &mut dyn Write) -> invero::io::Result<()> {
        let (polynomial, rank) = (self.model.polynomial(), self.basis.rank());
        let restored = |block: &Block| -> Vec<f64> {
            (0..rank).flat_map(|k| self.mask.restore(dense::column(block, k))).collect()
        };
        let monomials = polynomial.monomials();
        let degree = monomials.iter().map(Vec::len).max().unwrap_or(0).max(1);
        let table: Vec<f64> = (0..degree)
            .flat_map(|k| {
                monomials.iter().map(move |own| own.get(k).map_or(-1.0, |&variable| variable as f64))
            })
            .collect();
        write_npz(
            out,
            &[
                STAMP,
                ("mean", &[self.mask.rows], &self.mask.restore(self.basis.mean().as_slice())),
                ("basis", &[self.mask.rows, rank], &restored(self.basis.modes())),
                ("duals", &[self.mask.rows, rank], &restored(self.basis.duals())),
                ("singular_values", &[rank], self.basis.singular_values().as_slice()),
                ("monomials", &[monomials.len(), degree], &table),
                ("coefficients", &[rank, monomials.len()], polynomial.coefficients().as_slice()),
                ("discrete", &[], &[f64::from(self.model.is_discrete())]),
                ("step", &[], &[self.model.step()]),
                ("scale", &[], &[self.model.scale()]),
                ("start", &[rank], self.start.as_slice()),
                ("parameters", &[self.parameters.len()], &self.parameters),
                ("inputs", &[self.inputs.nrows(), self.inputs.ncols()], self.inputs.as_slice()),
                ("end", &[], &[self.end]),
            ],
        )
    }

    pub fn read(path: &Path) -> Result<Self> {
        Archive::read(path, "a saved model", |archive| {
            let (is_discrete, step, scale, end) = (
                archive.number("discrete")? != 0.0,
                archive.number("step")?,
                archive.number("scale")?,
                archive.number("end")?,
            );
            let (mean, modes, duals) =
                (archive.vector("mean")?, archive.block("basis")?, archive.block("duals")?);
            if modes.nrows() != mean.len() || duals.nrows() != mean.len() {
                refuse!("its mean, basis and duals differ in length");
            }
            let (mask, values) = (Mask::of(mean.as_slice()), archive.vector("singular_values")?);
            let basis = Basis::new(
                mean.select_rows(&mask.kept),
                modes.select_rows(&mask.kept),
                Some(duals.select_rows(&mask.kept)),
                values,
            )?;
            let (parameters, inputs) =
                (archive.block("parameters")?.as_slice().to_vec(), archive.block("inputs")?);
            let monomials: Vec<Vec<usize>> = archive
                .block("monomials")?
                .row_iter()
                .map(|row| row.iter().filter(|&&k| k >= 0.0).map(|&k| k as usize).collect())
                .collect();
            let polynomial = Polynomial::new(
                [basis.rank(), parameters.len(), inputs.nrows()],
                &monomials,
                archive.block("coefficients")?,
            )?;
            let (model, start) =
                (Model::new(polynomial, step, is_discrete, scale)?, archive.vector("start")?);
            Ok(Self { mask, basis, model, start, parameters, inputs, end })
        })
    }

    /// The reduced states at each step. Paths are relative to `folder`.
    pub fn predict(&self, keys: &PredictKeys, folder: &Path) -> Result<Block> {
        let start = match keys.initial.as_ref().map(|path| folder.join(path)) {
            Some(path) => {
                let states = read_series(&path, Some(self.mask.rows), None)?;
                let state = dense::columns(&states, 0..states.ncols().min(1));
                // Whatever a new state has in the masked rows is ignored.
                let state = self.mask.restore(state.select_rows(&self.mask.kept).as_slice());
                dense::as_vector(self.basis.compress(&self.mask.apply(
                    Block::from_vec(state.len(), 1, state),
                    &path,
                    (0, 0),
                )?)?)
            }
            None => self.start.clone(),
        };
        if keys.inputs.is_some() && self.inputs.nrows() == 0 {
            refuse!("the model takes no inputs");
        }
        let given = keys
            .inputs
            .as_ref()
            .map(|path| read_series(&folder.join(path), Some(self.inputs.nrows()), None))
            .transpose()?;
        let covered =
            given.as_ref().map(|inputs| inputs.ncols().saturating_sub(1) as f64 * self.model.step());
        let steps = steps_to(keys.end.or(covered).unwrap_or(self.end), self.model.step())?;
        let integrator = match keys.integrator {
            IntegratorKind::Automatic => Integrator::Automatic,
            IntegratorKind::Explicit => Integrator::Explicit,
            IntegratorKind::Stiff => Integrator::Stiff,
        };
        let inputs = Some(given.as_ref().unwrap_or(&self.inputs)).filter(|inputs| inputs.nrows() > 0);
        Ok(self.model.predict(
            &start,
            steps,
            inputs,
            keys.parameters.as_ref().unwrap_or(&self.parameters),
            integrator,
        )?)
    }

    /// Writes the full states of a prediction, a few at a time.
    pub fn write_prediction(&self, out: &mut dyn Write, reduced: &Block) -> invero::io::Result<()> {
        let groups = (0..reduced.ncols())
            .step_by(dense::GROUP)
            .map(|first| dense::columns(reduced, first..reduced.ncols().min(first + dense::GROUP)));
        let full = groups.filter_map(|group| self.basis.expand(&group).ok());
        let values = full.flat_map(|states| {
            (0..states.ncols()).flat_map(move |k| self.mask.restore(dense::column(&states, k)))
        });
        write_npy(out, &[self.mask.rows, reduced.ncols()], values)
    }
}
