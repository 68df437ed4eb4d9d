//! Formulas typed as text, which are differentiated like forms written in Rust.
//!
//! A [`Formula`] is parsed text. A table of [`Names`] says what each of its names stands for, which makes it a
//! [`Term`]. A [`Program`] computes some terms in any [`Scalar`](invero_fem::Scalar). Where the names stand for
//! the [`Input`]s of a model, a program is an [`Expression`](invero_fem::Expression) and [`Equation`] a weak form.
//!
//! ```
//! use invero_formula::{Formula, Names, Program};
//!
//! let mut names = Names::new();
//! names.input("x", 0);
//! names.number("width", 0.5);
//! let bump = Program::new([Formula::parse("exp(-(x / width)^2)")?.bind(&names)?]);
//! assert_eq!(bump.value(|_| 0.5), (-1.0_f64).exp());
//! # Ok::<(), invero_formula::Error>(())
//! ```
//!
//! A formula has `+ - * / ^`, brackets, `pi`, and the functions `exp log ln log10 log2 sqrt sin cos tan sinh cosh tanh atan abs
//! step min max`. `log` is the natural logarithm, and `step` is 1 above zero and 0 elsewhere. `^` (or `**`) binds
//! tighter than a leading minus, and groups from the right.

mod error;
mod form;
mod formula;
mod names;
mod parse;
mod program;
mod spelling;
mod term;

pub use error::{Error, Fault};
pub use form::{Equation, Input};
pub use formula::Formula;
pub use names::Names;
pub use parse::is_reserved;
pub use program::Program;
pub use spelling::nearest;
pub use term::Term;
