//! The state of a minimization as `checkpoint.npz`, from which `--resume` goes on.

use std::path::Path;

use invero::io::Staged;
use invero::io::array::write_npz;
use invero::optim::Progress;
use invero::prelude::*;

use crate::archive::{Archive, STAMP};
use crate::failure::{Context, Result, refuse};

pub const FILE: &str = "checkpoint.npz";

/// Where a run without `--resume` puts a checkpoint that it finds.
pub const SET_ASIDE: &str = "checkpoint.previous.npz";

pub struct Checkpoint {
    pub parameter: Vector,
    /// From the start up to `parameter`.
    pub history: Vec<Progress>,
}

pub fn write(folder: &Path, parameter: &Vector, history: &[Progress]) -> Result<()> {
    let column = |entry: fn(&Progress) -> f64| history.iter().map(entry);
    let table: Vec<f64> = column(|at| at.cg_iterations as f64)
        .chain(column(|at| at.cost))
        .chain(column(|at| at.gradient_norm))
        .collect();
    let arrays = [
        STAMP,
        ("parameter", &[parameter.len()], parameter.as_slice()),
        ("history", &[history.len(), 3], &table),
    ];
    Ok(Staged::new(&folder.join(FILE), |out| write_npz(out, &arrays))?.commit()?)
}

/// Reads the checkpoint in `folder`, if there is one, and makes sure that it is of this problem.
pub fn read(folder: &Path, problem: &Problem, size: usize) -> Result<Option<Checkpoint>> {
    let path = folder.join(FILE);
    if !path.exists() {
        return Ok(None);
    }
    let checkpoint = Archive::read(&path, "a checkpoint", |archive| {
        let (parameter, table) = (archive.vector("parameter")?, archive.block("history")?);
        if table.nrows() == 0
            || table.ncols() != 3
            || !table.iter().all(|entry| (0.0..f64::INFINITY).contains(entry))
        {
            refuse!("its history is damaged");
        }
        let progress = |k: usize| {
            let mut at = Progress::default();
            (at.iterations, at.cg_iterations, at.cost, at.gradient_norm) =
                (k, table[(k, 0)] as usize, table[(k, 1)], table[(k, 2)]);
            at
        };
        // Any change to the mesh, the model, the data or the prior shows in the cost.
        let saved = table[(table.nrows() - 1, 1)];
        if parameter.len() != size
            || (problem.evaluate(&parameter, None)?.cost() - saved).abs()
                > 1e-7 * saved + problem.resolution()
        {
            refuse!("it is of another case, or the case or its files have changed");
        }
        Ok(Checkpoint { parameter, history: (0..table.nrows()).map(progress).collect() })
    });
    checkpoint.map(Some).within("cannot resume")
}
