//! The generalized minimal residual method (Saad and Schultz, 1986), and its flexible form (Saad, 1993).

use super::columns::{blend, dot};
use super::monitor::Monitor;
use super::{Solution, Stopping};
use crate::dense::column;
use crate::{Block, Error, Operator, Result};

/// One column's Arnoldi process, with its least-squares problem kept triangular by rotations.
#[derive(Default)]
struct Arnoldi {
    basis: Vec<Vec<f64>>,
    /// In the flexible method, the preconditioned basis vectors.
    directions: Vec<Vec<f64>>,
    triangle: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    target: Vec<f64>,
}

impl Arnoldi {
    fn new(residual: &[f64]) -> Self {
        let norm = dot(residual, residual).sqrt();
        Self {
            basis: vec![residual.iter().map(|r| r / norm).collect()],
            target: vec![norm],
            ..Self::default()
        }
    }

    fn residual(&self) -> f64 {
        self.target[self.rotations.len()].abs()
    }

    /// Takes in the image of the newest direction. Returns false if it is a combination of the earlier ones.
    fn extend(&mut self, image: &[f64]) -> bool {
        let mut next = image.to_vec();
        let mut entries = Vec::new();
        for vector in &self.basis {
            let overlap = dot(vector, &next);
            blend(1.0, &mut next, -overlap, vector);
            entries.push(overlap);
        }
        let norm = dot(&next, &next).sqrt();
        let k = self.rotations.len();
        for (i, &(cos, sin)) in self.rotations.iter().enumerate() {
            (entries[i], entries[i + 1]) =
                (cos * entries[i] + sin * entries[i + 1], cos * entries[i + 1] - sin * entries[i]);
        }
        let length = entries[k].hypot(norm);
        let cos = entries[k] / length;
        let sin = norm / length;
        entries[k] = length;
        self.target.push(-sin * self.target[k]);
        self.target[k] *= cos;
        self.rotations.push((cos, sin));
        self.triangle.push(entries);
        next.iter_mut().for_each(|entry| *entry /= norm);
        self.basis.push(next);
        length > 0.0
    }

    /// The best combination of the directions, or of the basis if none were kept.
    fn combination(&self) -> Vec<f64> {
        let vectors = if self.directions.is_empty() { &self.basis } else { &self.directions };
        let mut sum = vec![0.0; vectors[0].len()];
        let mut target = self.target.clone();
        for (k, entries) in self.triangle.iter().enumerate().rev() {
            let weight = target[k] / entries[k];
            blend(1.0, &mut target[..k], -weight, &entries[..k]);
            blend(1.0, &mut sum, weight, &vectors[k]);
        }
        sum
    }
}

/// Solves `A x = b` by GMRES, restarted every `restart` steps. `preconditioner` approximates `A⁻¹`.
pub fn gmres(
    operator: &dyn Operator,
    preconditioner: &dyn Operator,
    b: &Block,
    restart: usize,
    stopping: Stopping,
) -> Result<Solution> {
    solve(false, (operator, preconditioner), b, restart, stopping)
}

/// The same at twice the memory, for a preconditioner that is not exactly linear, such as an inner
/// iteration or multigrid in single precision.
pub fn fgmres(
    operator: &dyn Operator,
    preconditioner: &dyn Operator,
    b: &Block,
    restart: usize,
    stopping: Stopping,
) -> Result<Solution> {
    solve(true, (operator, preconditioner), b, restart, stopping)
}

fn solve(
    is_flexible: bool,
    (operator, preconditioner): (&dyn Operator, &dyn Operator),
    b: &Block,
    restart: usize,
    stopping: Stopping,
) -> Result<Solution> {
    if restart == 0 {
        return Err(Error::Invalid("GMRES needs at least one step between restarts".into()));
    }
    let smooth = |columns: Vec<f64>| {
        preconditioner.apply(&Block::from_vec(b.nrows(), columns.len() / b.nrows(), columns))
    };
    Monitor::drive("GMRES", (operator, preconditioner), b, stopping, |residual, monitor| {
        let mut processes: Vec<_> =
            (0..residual.ncols()).map(|k| Arnoldi::new(column(&residual, k))).collect();
        for step in 0.. {
            let mut done = monitor.record(&processes.iter().map(Arnoldi::residual).collect::<Vec<_>>())?;
            if step == restart || monitor.check_limit().is_err() {
                done.fill(true);
            }
            let finished: Vec<usize> = (0..done.len()).filter(|&k| done[k]).collect();
            if !finished.is_empty() {
                let sums: Vec<f64> = finished.iter().flat_map(|&k| processes[k].combination()).collect();
                let sums = if is_flexible {
                    Block::from_vec(b.nrows(), finished.len(), sums)
                } else {
                    smooth(sums)?
                };
                finished.iter().enumerate().for_each(|(j, &k)| monitor.accept(k, column(&sums, j)));
                monitor.close(&done, &mut processes);
            }
            if processes.is_empty() {
                break;
            }
            let directions = smooth(
                processes.iter().map(|process| &process.basis[step][..]).collect::<Vec<_>>().concat(),
            )?;
            let images = operator.apply(&directions)?;
            for (k, process) in processes.iter_mut().enumerate() {
                if !process.extend(column(&images, k)) {
                    return Err(monitor.breakdown("the matrix or the preconditioner is singular"));
                }
                process.directions.extend(is_flexible.then(|| column(&directions, k).to_vec()));
            }
        }
        Ok(())
    })
}
