//! Selected inversion: the entries of `A⁻¹` on the pattern of `A`, and their derivative.
//!
//! With `P = −B D⁻¹` from a panel and `Z` the inverse on the rows below it, Takahashi's recurrence
//! gives the panel's columns of the inverse as `Z P` below and `D⁻¹ + Pᵀ Z P` on the diagonal block.
//! Since `A⁻¹ M A⁻¹` is the derivative of `(A − t M)⁻¹` at `t = 0`, differentiating the
//! factorization and then the recurrence gives its entries with no truncation error.

use faer::linalg::matmul::matmul;
use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::numeric::{Factor, Side};
use super::symbolic::{PANEL, Symbolic};

/// Values laid out like one side of a factor.
struct Panels<'a> {
    symbolic: &'a Symbolic,
    values: &'a Side<f64>,
}

impl<'a> Panels<'a> {
    /// `D⁻¹` and `P` of the panel of node `s` that starts at column `c`.
    fn get(&self, s: usize, c: usize) -> (MatRef<'a, f64>, MatRef<'a, f64>) {
        let node = &self.symbolic.nodes[s];
        let values = &self.values[self.symbolic.segment_of(s)][node.panel(c)];
        let columns = (node.width - c).min(PANEL);
        MatRef::from_column_major_slice(values, node.height - c, columns).split_at_row(columns)
    }
}

fn add(target: MatMut<'_, f64>, scale: f64, left: MatRef<'_, f64>, right: MatRef<'_, f64>) {
    matmul(target, Accum::Add, left, right, scale, Par::Seq);
}

/// The matrix entries of node `s`, as `(position in the matrix, row, column)`, from both triangles.
fn entries(symbolic: &Symbolic, s: usize) -> impl Iterator<Item = (usize, usize, usize)> + '_ {
    let stride = symbolic.nodes[s].stride();
    let sides = symbolic.entries.iter().flat_map(move |entries| entries.of(s));
    sides.map(move |&(from, to)| (from as usize, to as usize % stride, to as usize / stride))
}

impl Factor {
    /// The entries of `A⁻¹` on the pattern or, given `M` on the pattern, those of `A⁻¹ M A⁻¹`.
    pub fn selected(&self, middle: Option<&[f64]>) -> Vec<f64> {
        let symbolic = &*self.symbolic;
        let panels = Panels { symbolic, values: &self.sides[0] };
        let slopes = middle.map(|middle| self.differentiate(middle));
        let slopes = slopes.as_ref().map(|values| Panels { symbolic, values });
        let mut selected = vec![0.0; symbolic.pattern.entries()];
        // What each node inherits from its parent: the inverse on its lower rows, then its derivative.
        let mut inherited: Vec<Vec<Mat<f64>>> = vec![Vec::new(); symbolic.nodes.len()];
        for (s, node) in symbolic.nodes.iter().enumerate().rev() {
            let mut fronts = std::mem::take(&mut inherited[s]);
            fronts.resize_with(1 + usize::from(slopes.is_some()), || Mat::zeros(node.height, node.height));
            for c in (0..node.width).step_by(PANEL).rev() {
                let (pivot, below) = panels.get(s, c);
                let (inverse, derivative) = fronts.split_at_mut(1);
                let (mut z11, mut z12, mut z21, z22) = quarters(&mut inverse[0], c, pivot.ncols());
                add(z21.rb_mut(), 1.0, z22.rb(), below);
                z11.copy_from(pivot);
                add(z11, 1.0, below.transpose(), z21.rb());
                z12.copy_from(z21.rb().transpose());
                if let (Some(slopes), [derivative]) = (&slopes, derivative) {
                    let (pivot_slope, below_slope) = slopes.get(s, c);
                    let (mut d11, mut d12, mut d21, d22) = quarters(derivative, c, pivot.ncols());
                    add(d21.rb_mut(), 1.0, d22.rb(), below);
                    add(d21.rb_mut(), 1.0, z22.rb(), below_slope);
                    d11.copy_from(pivot_slope);
                    add(d11.rb_mut(), 1.0, below_slope.transpose(), z21.rb());
                    add(d11, 1.0, below.transpose(), d21.rb());
                    d12.copy_from(d21.rb().transpose());
                }
            }
            entries(symbolic, s).for_each(|(k, i, j)| selected[k] = fronts[fronts.len() - 1][(i, j)]);
            for &c in &symbolic.children[node.children.clone()] {
                let child = &symbolic.nodes[c];
                let rows = symbolic.update_rows(child);
                inherited[c].extend(fronts.iter().map(|front| {
                    let mut part = Mat::zeros(child.height, child.height);
                    for (j, &column) in rows.iter().enumerate() {
                        let from = front.col_as_slice(column as usize);
                        let to = part.col_as_slice_mut(child.width + j);
                        to[child.width..]
                            .iter_mut()
                            .zip(rows)
                            .for_each(|(to, &row)| *to = from[row as usize]);
                    }
                    part
                }));
            }
        }
        selected
    }

    /// The derivative of the panels of `A − t M` at `t = 0`.
    fn differentiate(&self, middle: &[f64]) -> Side<f64> {
        let symbolic = &*self.symbolic;
        let panels = Panels { symbolic, values: &self.sides[0] };
        let mut slopes: Side<f64> =
            symbolic.segments.iter().map(|segment| vec![0.0; segment.values]).collect();
        let mut fronts: Vec<Option<Mat<f64>>> = vec![None; symbolic.nodes.len()];
        let mut scratch = [0.0; PANEL * PANEL];
        for (s, node) in symbolic.nodes.iter().enumerate() {
            let mut front = Mat::zeros(node.height, node.height);
            entries(symbolic, s)
                .for_each(|(k, i, j)| (front[(i, j)], front[(j, i)]) = (-middle[k], -middle[k]));
            for &c in &symbolic.children[node.children.clone()] {
                let child = &symbolic.nodes[c];
                let update = fronts[c].take().expect("children come first");
                let rows = symbolic.update_rows(child);
                for (j, &column) in rows.iter().enumerate() {
                    let from = update.col_as_slice(child.width + j);
                    let to = front.col_as_slice_mut(column as usize);
                    from[child.width..].iter().zip(rows).for_each(|(from, &row)| to[row as usize] += from);
                }
            }
            let own = &mut slopes[symbolic.segment_of(s)];
            for c in (0..node.width).step_by(PANEL) {
                let (pivot, below) = panels.get(s, c);
                let width = pivot.ncols();
                let (pivot_slope, below_slope) =
                    MatMut::from_column_major_slice_mut(&mut own[node.panel(c)], node.height - c, width)
                        .split_at_row_mut(width);
                let (f11, f12, mut f21, mut f22) = quarters(&mut front, c, width);
                // The front's derivative undergoes the same congruence as the front.
                add(f21.rb_mut(), 1.0, below, f11.rb());
                add(f22.rb_mut(), 1.0, below, f12.rb());
                add(f22, 1.0, f21.rb(), below.transpose());
                add(below_slope, -1.0, f21.rb(), pivot);
                let mut half =
                    MatMut::from_column_major_slice_mut(&mut scratch[..width * width], width, width);
                matmul(half.rb_mut(), Accum::Replace, f11.rb(), pivot, 1.0, Par::Seq);
                add(pivot_slope, -1.0, pivot, half.rb());
            }
            fronts[s] = Some(front);
        }
        slopes
    }
}

type Quarters<'a> = (MatMut<'a, f64>, MatMut<'a, f64>, MatMut<'a, f64>, MatMut<'a, f64>);

/// The trailing part of `front` from column `c` on, cut after `width` rows and columns.
fn quarters(front: &mut Mat<f64>, c: usize, width: usize) -> Quarters<'_> {
    let size = front.nrows() - c;
    front.as_mut().submatrix_mut(c, c, size, size).split_at_mut(width, width)
}
