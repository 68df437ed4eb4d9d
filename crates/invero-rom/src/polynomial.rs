//! Vector polynomials of a reduced state, its rate, parameters and inputs.

use std::collections::HashMap;

use invero_solvers::Variable::{Auxiliary, Parameter, Rate, State};
use invero_solvers::dense::{self, inner_products, zeros};
use invero_solvers::{At, Block, Error, Result, Variable, Vector};

use crate::Equations;
use crate::algebra::check_entries;

/// A family of monomials in the state `q` and the inputs `u`, each listed once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Term {
    /// 1.
    Constant,
    /// `qᵢ`.
    Linear,
    /// `qᵢ qⱼ` with `j ≤ i`.
    Quadratic,
    /// `qᵢ qⱼ qₖ` with `k ≤ j ≤ i`.
    Cubic,
    /// `uᵢ`.
    Input,
    /// `uᵢ qⱼ`.
    StateInput,
}

/// The sizes of the variables, which are numbered through in the order state, rate, parameter, input.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sizes {
    pub states: usize,
    pub parameters: usize,
    pub inputs: usize,
}

impl Sizes {
    pub fn range(self, variable: Variable) -> std::ops::Range<usize> {
        let ends = [0, self.states, 2 * self.states, 2 * self.states + self.parameters, self.total()];
        ends[variable as usize]..ends[variable as usize + 1]
    }

    pub fn total(self) -> usize {
        2 * self.states + self.parameters + self.inputs
    }

    /// The monomials of a term, times the parameter `factor` if there is one.
    pub fn monomials(self, term: Term, factor: Option<usize>) -> Vec<Vec<usize>> {
        let states = self.range(State);
        let inputs = self.range(Auxiliary);
        let plain: Vec<Vec<usize>> = match term {
            Term::Constant => vec![Vec::new()],
            Term::Linear => states.map(|i| vec![i]).collect(),
            Term::Quadratic => states.flat_map(|i| (0..=i).map(move |j| vec![i, j])).collect(),
            Term::Cubic => {
                states.flat_map(|i| (0..=i).flat_map(move |j| (0..=j).map(move |k| vec![i, j, k]))).collect()
            }
            Term::Input => inputs.map(|i| vec![i]).collect(),
            Term::StateInput => inputs.flat_map(|i| states.clone().map(move |j| vec![i, j])).collect(),
        };
        plain
            .into_iter()
            .map(|own| own.into_iter().chain(factor.map(|k| self.range(Parameter).start + k)).collect())
            .collect()
    }
}

/// One factor of an entrywise product: the full vector `offset + matrix · z`, where `z` is a run of one variable.
#[derive(Clone, Debug)]
pub struct Factor {
    /// The matrix, with the offset as a last column if there is one.
    columns: Block,
    variable: Variable,
    first: usize,
    has_offset: bool,
}

impl Factor {
    /// `matrix` times the entries of `variable` from `first` on.
    pub fn new(matrix: Block, variable: Variable, first: usize) -> Self {
        Self { columns: matrix, variable, first, has_offset: false }
    }

    /// `offset` plus that.
    pub fn affine(offset: &Vector, matrix: &Block, variable: Variable, first: usize) -> Result<Self> {
        Error::check_size("the offset", matrix.nrows(), offset.len())?;
        Ok(Self {
            columns: dense::side_by_side(matrix, &dense::as_block(offset.clone())),
            variable,
            first,
            has_offset: true,
        })
    }
}

/// A vector whose entries are polynomials. Its cost does not depend on any mesh.
#[derive(Clone, Debug, PartialEq)]
pub struct Polynomial {
    pub(crate) sizes: Sizes,
    /// The most factors in a monomial, and at least 1.
    degree: usize,
    /// The variables of each monomial, `degree` apiece. The number after the last variable stands for 1.
    table: Vec<usize>,
    /// With a column per monomial.
    pub(crate) coefficients: Block,
}

impl Polynomial {
    /// The polynomial with these `monomials`, each a list of variables, and a column of `coefficients` for each.
    ///
    /// `sizes` are those of the state, the parameter and the inputs. The variables are numbered from 0
    /// through the state, its rate, the parameter and the inputs.
    pub fn new(
        [states, parameters, inputs]: [usize; 3],
        monomials: &[Vec<usize>],
        coefficients: Block,
    ) -> Result<Self> {
        let sizes = Sizes { states, parameters, inputs };
        Error::check_size("a row of coefficients", monomials.len(), coefficients.ncols())?;
        check_entries("the coefficients", &coefficients)?;
        if let Some(variable) = monomials.iter().flatten().find(|&&variable| variable >= sizes.total()) {
            return Err(Error::Invalid(format!(
                "a monomial has variable {variable}, but there are {}",
                sizes.total()
            )));
        }
        let degree = monomials.iter().map(Vec::len).max().unwrap_or(0).max(1);
        let table = monomials
            .iter()
            .flat_map(|own| (0..degree).map(|k| own.get(k).copied().unwrap_or(sizes.total())))
            .collect();
        Ok(Self { sizes, degree, table, coefficients })
    }

    /// The sizes of the state, the parameter and the inputs.
    pub fn sizes(&self) -> [usize; 3] {
        [self.sizes.states, self.sizes.parameters, self.sizes.inputs]
    }

    /// The variables of each monomial.
    pub fn monomials(&self) -> Vec<Vec<usize>> {
        self.table
            .chunks(self.degree)
            .map(|own| own.iter().copied().filter(|&variable| variable < self.sizes.total()).collect())
            .collect()
    }

    /// The coefficients, with a column per monomial.
    pub fn coefficients(&self) -> &Block {
        &self.coefficients
    }

    /// Adds `scale · testᵀ (a ∘ b ∘ …)` to the outputs from `first` on, for the entrywise product of `factors`.
    ///
    /// This projects a lifted model of any degree, one product at a time.
    pub fn plus_product(&self, first: usize, scale: f64, test: &Block, factors: &[&Factor]) -> Result<Self> {
        let mut products = vec![(Vec::new(), Vector::from_element(test.nrows(), scale))];
        for factor in factors {
            let range = self.sizes.range(factor.variable);
            let width = factor.columns.ncols() - usize::from(factor.has_offset);
            Error::check_size("a factor", test.nrows(), factor.columns.nrows())?;
            if factor.first + width > range.len() || first + test.ncols() > self.coefficients.nrows() {
                return Err(Error::Invalid(
                    "a product reaches past the variables or the outputs of the polynomial".into(),
                ));
            }
            let extended = |(monomial, values): &(Vec<usize>, Vector), k: usize| {
                let variable = (k < width).then_some(range.start + factor.first + k);
                (
                    monomial.iter().copied().chain(variable).collect(),
                    values.component_mul(&factor.columns.column(k)),
                )
            };
            products = products
                .iter()
                .flat_map(|product| (0..factor.columns.ncols()).map(|k| extended(product, k)))
                .collect();
        }
        let values = products.iter().map(|product| product.1.as_slice()).collect::<Vec<_>>().concat();
        let projected = inner_products(test, &Block::from_vec(test.nrows(), products.len(), values));

        let mut monomials = self.monomials();
        let sorted = |monomial: &[usize]| {
            let mut key = monomial.to_vec();
            key.sort_unstable();
            key
        };
        let mut places: HashMap<_, _> =
            monomials.iter().enumerate().map(|(k, monomial)| (sorted(monomial), k)).collect();
        let mut coefficients =
            dense::side_by_side(&self.coefficients, &zeros(self.coefficients.nrows(), products.len()));
        for ((monomial, _), column) in products.iter().zip(projected.column_iter()) {
            let place = *places.entry(sorted(monomial)).or_insert_with(|| {
                monomials.push(monomial.clone());
                monomials.len() - 1
            });
            coefficients
                .view_mut((first, place), (test.ncols(), 1))
                .zip_apply(&column, |sum, term| *sum += term);
        }
        Self::new(self.sizes(), &monomials, dense::columns(&coefficients, 0..monomials.len()))
    }

    /// All variables at a point, followed by 1.
    pub(crate) fn variables(&self, at: &At<'_>) -> Result<Vec<f64>> {
        let mut all = vec![0.0; self.sizes.total()];
        for &variable in Variable::ALL.iter().filter(|&&variable| variable != Rate || !at.rate.is_empty()) {
            let what = ["the reduced state", "its rate", "the list of parameters", "the list of inputs"]
                [variable as usize];
            Error::check_size(what, self.sizes.range(variable).len(), at.get(variable).len())?;
            all[self.sizes.range(variable)].copy_from_slice(at.get(variable));
        }
        all.push(1.0);
        Ok(all)
    }

    /// The value of each monomial.
    pub(crate) fn features<'a>(&'a self, variables: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        self.table
            .chunks_exact(self.degree)
            .map(|own| own.iter().map(|&variable| variables[variable]).product())
    }

    pub(crate) fn evaluate(&self, variables: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (feature, column) in
            self.features(variables).zip(self.coefficients.as_slice().chunks_exact(out.len().max(1)))
        {
            out.iter_mut().zip(column).for_each(|(sum, coefficient)| *sum += feature * coefficient);
        }
    }

    pub(crate) fn derivative(&self, variables: &[f64], variable: Variable) -> Block {
        let range = self.sizes.range(variable);
        let mut jacobian = zeros(self.coefficients.nrows(), range.len());
        for (k, own) in self.table.chunks_exact(self.degree).enumerate() {
            for place in (0..self.degree).filter(|&place| range.contains(&own[place])) {
                let rest: f64 = (0..self.degree)
                    .filter(|&other| other != place)
                    .map(|other| variables[own[other]])
                    .product();
                dense::axpy(
                    rest,
                    dense::column(&self.coefficients, k),
                    dense::column_mut(&mut jacobian, own[place] - range.start),
                );
            }
        }
        jacobian
    }
}

impl Equations for Polynomial {
    fn value(&self, at: &At<'_>) -> Result<Vector> {
        let mut value = Vector::zeros(self.coefficients.nrows());
        self.evaluate(&self.variables(at)?, value.as_mut_slice());
        Ok(value)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<Block> {
        Ok(self.derivative(&self.variables(at)?, variable))
    }
}
