//! Puts a system in the form that iterations want: prescribed unknowns taken out, neighbours close
//! together in memory, and constraints last.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rayon::prelude::*;

use crate::dense::{column, column_mut, zeros};
use crate::{Block, Error, Operator, Pattern, Result, SparseMatrix, random};

/// What an unknown is to the iteration.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// It has a positive diagonal entry.
    Primal,
    /// It has none, as a pressure or a multiplier.
    Constraint,
    /// Its own row determines it, as for a Dirichlet value.
    Fixed,
}

/// A matrix with what one pass over it tells.
pub(crate) struct Survey<'a> {
    matrix: &'a SparseMatrix,
    diagonal: Vec<f64>,
    /// −1 if the matrix is to be negated, since its diagonal is mostly negative.
    sign: f64,
    roles: Vec<Role>,
}

impl<'a> Survey<'a> {
    pub fn new(matrix: &'a SparseMatrix) -> Result<Self> {
        Error::check_size("a row of the matrix", matrix.rows(), matrix.columns())?;
        Error::check_finite("the matrix", matrix.values())?;
        matrix.check_constants()?;
        let look = |i: usize| (matrix.get(i, i), matrix.row(i).all(|(j, value)| j == i || value == 0.0));
        let (diagonal, is_alone): (Vec<f64>, Vec<bool>) =
            (0..matrix.rows()).into_par_iter().with_min_len(4096).map(look).unzip();
        if let Some(unknown) = (0..diagonal.len()).find(|&i| is_alone[i] && diagonal[i] == 0.0) {
            return Err(Error::Singular { unknown });
        }
        let count =
            |sign: f64| (0..diagonal.len()).filter(|&i| !is_alone[i] && sign * diagonal[i] > 0.0).count();
        let sign = if count(-1.0) > count(1.0) { -1.0 } else { 1.0 };
        let role = |i: usize| match (is_alone[i], sign * diagonal[i] > 0.0) {
            (true, _) => Role::Fixed,
            (false, true) => Role::Primal,
            (false, false) => Role::Constraint,
        };
        Ok(Self { matrix, roles: (0..diagonal.len()).map(role).collect(), diagonal, sign })
    }

    /// A diagonal entry that rules out definiteness, if there is one.
    pub fn indefinite_entry(&self) -> Option<f64> {
        self.roles.iter().position(|&role| role == Role::Constraint).map(|i| self.sign * self.diagonal[i])
    }

    /// Applies the scaled primal block to random signs. Returns the image, which is a fingerprint of the
    /// couplings' strengths, and whether the transposed block gives the same.
    pub fn probe(&self) -> (Vec<f32>, bool) {
        let n = self.roles.len();
        let scales: Vec<f64> = (0..n)
            .map(|i| if self.roles[i] == Role::Primal { self.diagonal[i].abs().sqrt().recip() } else { 0.0 })
            .collect();
        let x = random::signs(n, 0..1, 1).map_with_location(|i, _, sign| sign * scales[i]);
        let (image, mirrored) = rayon::join(|| self.matrix.apply(&x), || self.matrix.apply_transposed(&x));
        let (Ok(image), Ok(mirrored)) = (image, mirrored) else { return (Vec::new(), false) };
        let is_symmetric = (0..n).all(|i| ((image[i] - mirrored[i]) * scales[i]).abs() <= 1e-12);
        ((0..n).map(|i| (self.sign * image[i] * scales[i]) as f32).collect(), is_symmetric)
    }
}

/// The order of the unknowns, which serves every matrix with one pattern and the same roles.
pub(crate) struct Order {
    pattern: Arc<Pattern>,
    roles: Vec<Role>,
    /// The primal unknowns, then the constraints, then the fixed unknowns.
    pub unknowns: Vec<u32>,
    /// The place of each unknown in that list.
    places: Vec<u32>,
    pub primal: usize,
    free: usize,
}

impl Order {
    /// Orders breadth first, along the couplings that are not zero. Unknowns with the same entry in `nodes` stay together.
    pub fn new(survey: &Survey<'_>, nodes: Option<&[u32]>) -> Self {
        let pattern = survey.matrix.pattern();
        let roles = &survey.roles;
        let n = survey.roles.len();
        let search = |start: usize| {
            let mut seen = vec![false; n];
            let mut queue = Vec::with_capacity(n);
            let mut next = 0;
            for root in (start..n).chain(0..start) {
                queue.extend((!std::mem::replace(&mut seen[root], true)).then_some(root as u32));
                while let Some(&i) = queue.get(next) {
                    next += 1;
                    let noise = f64::EPSILON * survey.diagonal[i as usize].abs();
                    for (j, value) in survey.matrix.row(i as usize) {
                        if value.abs() > noise && !std::mem::replace(&mut seen[j], true) {
                            queue.push(j as u32);
                        }
                    }
                }
            }
            queue
        };
        let mut found = search(roles.iter().position(|&role| role != Role::Fixed).unwrap_or(0));
        if let Some(nodes) = nodes {
            let mut turns = vec![0; n];
            found.iter().enumerate().rev().for_each(|(turn, &i)| turns[nodes[i as usize] as usize] = turn);
            found.sort_by_key(|&i| (turns[nodes[i as usize] as usize], i));
        }
        let with = |role: Role| found.iter().copied().filter(move |&i| roles[i as usize] == role);
        let mut unknowns: Vec<u32> = with(Role::Primal).collect();
        let primal = unknowns.len();
        unknowns.extend(with(Role::Constraint));
        let free = unknowns.len();
        unknowns.extend(with(Role::Fixed));
        let mut places = vec![0; n];
        unknowns.iter().enumerate().for_each(|(place, &i)| places[i as usize] = place as u32);
        Self { pattern: pattern.clone(), roles: roles.clone(), unknowns, places, primal, free }
    }

    pub fn serves(&self, survey: &Survey<'_>) -> bool {
        self.pattern.same_as(survey.matrix.pattern()) && self.roles == survey.roles
    }
}

/// The equations of the free unknowns, and how the fixed ones enter them.
pub(crate) struct Arranged {
    pub order: Arc<Order>,
    /// The free rows and columns in their order, times `sign`, without what is rounding error.
    pub matrix: Arc<SparseMatrix>,
    /// The fixed columns of those rows.
    coupling: SparseMatrix,
    fixed_diagonal: Vec<f64>,
    sign: f64,
}

impl Arranged {
    pub fn new(survey: &Survey<'_>, order: Arc<Order>) -> Result<Self> {
        let Survey { matrix, diagonal, sign, .. } = survey;
        let Order { unknowns, places, free, .. } = &*order;
        let reads_fixed: Vec<AtomicBool> = (0..*free).map(|_| AtomicBool::new(false)).collect();
        let both = SparseMatrix::in_pieces(*free, *free, |rows, piece| {
            let counted = if rows.start == 0 { 0..*free } else { rows.clone() };
            piece.reserve(unknowns[counted].iter().map(|&i| matrix.pattern().span(i as usize).len()).sum());
            let mut row: Vec<(u32, f64)> = Vec::new();
            for (own, &i) in rows.clone().zip(&unknowns[rows]) {
                let noise = f64::EPSILON * diagonal[i as usize].abs();
                for (j, value) in matrix.row(i as usize) {
                    if places[j] as usize >= *free {
                        reads_fixed[own].store(true, Relaxed);
                    } else if value.abs() > noise || value.abs() > f64::EPSILON * diagonal[j].abs() {
                        row.push((places[j], sign * value));
                    }
                }
                row.sort_unstable_by_key(|entry| entry.0);
                piece.push(row.drain(..));
            }
        })?;
        let fixed = &unknowns[*free..];
        let coupling = SparseMatrix::in_pieces(*free, fixed.len(), |rows, piece| {
            let mut row = Vec::new();
            for (place, &i) in rows.clone().zip(&unknowns[rows]) {
                if reads_fixed[place].load(Relaxed) {
                    let entries = matrix.row(i as usize).filter(|entry| entry.1 != 0.0);
                    row.extend(
                        entries.filter_map(|(j, value)| Some((places[j].checked_sub(*free as u32)?, value))),
                    );
                    row.sort_unstable_by_key(|entry| entry.0);
                }
                piece.push(row.drain(..));
            }
        })?;
        let fixed_diagonal = fixed.iter().map(|&i| diagonal[i as usize]).collect();
        Ok(Self { matrix: Arc::new(both), coupling, fixed_diagonal, sign: *sign, order })
    }

    pub fn size(&self) -> usize {
        self.order.unknowns.len()
    }

    /// The rows of `x` that belong to the free unknowns, in their order.
    pub fn free_rows(&self, x: &Block) -> Block {
        gathered(x, &self.order.unknowns[..self.order.free])
    }

    /// Solves the whole system or its transpose in place, where `inner` solves with [`Self::matrix`] or its transpose.
    pub fn solve(
        &self,
        mut b: Block,
        transposed: bool,
        inner: impl FnOnce(Block) -> Result<Block>,
    ) -> Result<Block> {
        Error::check_size("the right-hand side", self.size(), b.nrows())?;
        Error::check_finite("the right-hand side", b.as_slice())?;
        let (free_unknowns, fixed_unknowns) = self.order.unknowns.split_at(self.order.free);
        let mut free = gathered(&b, free_unknowns);
        let mut fixed = gathered(&b, fixed_unknowns);
        let divided = |fixed: Block| fixed.map_with_location(|i, _, value| value / self.fixed_diagonal[i]);
        if !transposed {
            fixed = divided(fixed);
            self.coupling.add_product(-1.0, &fixed, &mut free)?;
        }
        if self.sign < 0.0 {
            free.neg_mut();
        }
        if !free.is_empty() {
            free = inner(free)?;
        }
        if transposed {
            self.coupling.add_transposed_product(-1.0, &free, &mut fixed)?;
            fixed = divided(fixed);
        }
        for k in 0..b.ncols() {
            let out = column_mut(&mut b, k);
            for (unknowns, values) in [(free_unknowns, &free), (fixed_unknowns, &fixed)] {
                unknowns.iter().zip(column(values, k)).for_each(|(&i, &value)| out[i as usize] = value);
            }
        }
        Ok(b)
    }
}

fn gathered(x: &Block, rows: &[u32]) -> Block {
    let mut out = zeros(rows.len(), x.ncols());
    for k in 0..x.ncols() {
        let source = column(x, k);
        column_mut(&mut out, k).iter_mut().zip(rows).for_each(|(entry, &i)| *entry = source[i as usize]);
    }
    out
}
