//! Linear maps, and the solvers that invert them.

use std::sync::Arc;

use crate::{Block, Error, Result, Vector, dense};

/// A linear map, known by its action on a block of vectors.
pub trait Operator: Sync {
    /// The number of rows and of columns.
    fn shape(&self) -> (usize, usize);

    /// The image of every column of `x`.
    fn apply(&self, x: &Block) -> Result<Block>;

    /// The same for the transposed map. By default an operator has none, and this is an error.
    fn apply_transposed(&self, _x: &Block) -> Result<Block> {
        Err(Error::Invalid("the method needs the transpose of an operator that has none".into()))
    }

    /// The image of one vector.
    fn apply_to(&self, x: &Vector) -> Result<Vector> {
        self.apply(&dense::as_block(x.clone())).map(dense::as_vector)
    }

    /// The projection `Qᵀ A Q` of a symmetric operator onto the columns of `basis`, if that is cheaper than applying it to them.
    fn projected(&self, _basis: &Block) -> Result<Option<Block>> {
        Ok(None)
    }
}

impl<T: Operator + Send + ?Sized> Operator for Arc<T> {
    fn shape(&self) -> (usize, usize) {
        (**self).shape()
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        (**self).apply(x)
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        (**self).apply_transposed(x)
    }

    fn projected(&self, basis: &Block) -> Result<Option<Block>> {
        (**self).projected(basis)
    }
}

/// A square operator or, if the flag is set, its transpose.
pub(crate) struct Oriented<'a>(pub &'a dyn Operator, pub bool);

impl Operator for Oriented<'_> {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        if self.1 { self.0.apply_transposed(x) } else { self.0.apply(x) }
    }
}

/// What is asked of a solve. By default it is with the matrix itself, as accurate as the solver is.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Request<'a> {
    /// Whether to solve with the transposed matrix.
    pub transposed: bool,
    /// A relative error that the caller can bear. A solver may use it to save time.
    pub accuracy: f64,
    /// An approximate solution, from which an iteration may start.
    pub guess: Option<&'a Block>,
}

impl<'a> Request<'a> {
    /// A solve with the matrix or its transpose, to the relative error `accuracy`.
    pub fn new(transposed: bool, accuracy: f64) -> Self {
        Self { transposed, accuracy, guess: None }
    }

    /// The same from a guess.
    pub fn from_guess(self, guess: Option<&'a Block>) -> Self {
        Self { guess, ..self }
    }
}

/// Makes an [`Inverse`] the operator that solves, given the expression for its size.
macro_rules! solving_operator {
    ($type:ty, |$this:ident| $size:expr) => {
        impl $crate::Operator for $type {
            fn shape(&self) -> (usize, usize) {
                let $this = self;
                ($size, $size)
            }

            fn apply(&self, x: &$crate::Block) -> $crate::Result<$crate::Block> {
                self.solve(x.clone())
            }

            fn apply_transposed(&self, x: &$crate::Block) -> $crate::Result<$crate::Block> {
                self.solve_transposed(x.clone())
            }
        }
    };
}
pub(crate) use solving_operator;

/// The inverse of a matrix, ready for use. As an operator it solves too.
pub trait Inverse: Operator + Send {
    /// Solves for every column of `b`, whose memory becomes that of the solution.
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block>;

    /// Solves with the matrix, at full accuracy.
    fn solve(&self, b: Block) -> Result<Block> {
        self.solve_as(b, Request::default())
    }

    /// The same with the transposed matrix.
    fn solve_transposed(&self, b: Block) -> Result<Block> {
        self.solve_as(b, Request::new(true, 0.0))
    }

    /// The memory that it holds, in bytes.
    fn bytes(&self) -> usize;
}

/// The identity on vectors of the given length.
#[derive(Clone, Copy, Debug)]
pub struct Identity(pub usize);

impl Operator for Identity {
    fn shape(&self) -> (usize, usize) {
        (self.0, self.0)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        Error::check_size("the operand", self.0, x.nrows())?;
        Ok(x.clone())
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        self.apply(x)
    }
}

/// A square operator given by a closure.
#[derive(Clone, Copy, Debug)]
pub struct FnOperator<F> {
    size: usize,
    action: F,
}

impl<F: Fn(&Block) -> Result<Block> + Sync> FnOperator<F> {
    /// The operator on vectors of length `size` that `action` applies.
    pub fn new(size: usize, action: F) -> Self {
        Self { size, action }
    }
}

impl<F: Fn(&Block) -> Result<Block> + Sync> Operator for FnOperator<F> {
    fn shape(&self) -> (usize, usize) {
        (self.size, self.size)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        Error::check_size("the operand", self.size, x.nrows())?;
        (self.action)(x)
    }
}

impl Operator for Block {
    fn shape(&self) -> (usize, usize) {
        (self.nrows(), self.ncols())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        Error::check_size("the operand", self.ncols(), x.nrows())?;
        Ok(dense::product(self, x))
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        Error::check_size("the operand", self.nrows(), x.nrows())?;
        Ok(dense::inner_products(self, x))
    }
}
