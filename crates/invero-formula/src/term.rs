//! A formula whose names have been given their meanings.

use std::ops::{Mul, Neg, Sub};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unary {
    Negate,
    Exp,
    Ln,
    Log10,
    Log2,
    Sqrt,
    Sin,
    Cos,
    Tan,
    Sinh,
    Cosh,
    Tanh,
    Atan,
    Abs,
    Step,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
}

/// One item of a formula in postfix order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Item<T> {
    Number(f64),
    Input(T),
    Unary(Unary),
    Binary(Binary),
}

/// An expression in inputs of type `T`, made by [`Formula::bind`](crate::Formula::bind). Terms can be negated,
/// subtracted and multiplied.
#[derive(Clone, Debug)]
pub struct Term<T>(pub(crate) Vec<Item<T>>);

impl<T: Copy> Term<T> {
    /// The term that is one number.
    pub fn number(value: f64) -> Self {
        Self(vec![Item::Number(value)])
    }

    /// The term that is one input.
    pub fn input(input: T) -> Self {
        Self(vec![Item::Input(input)])
    }

    /// The inputs that it reads, each as often as it stands there.
    pub fn inputs(&self) -> impl Iterator<Item = T> + '_ {
        self.0.iter().filter_map(|item| if let Item::Input(input) = item { Some(*input) } else { None })
    }

    /// The argument of each `step` in it. It can jump only where one of those changes its sign.
    pub fn switches(&self) -> Vec<Self> {
        // Where each operand on the stack starts.
        let mut starts = Vec::new();
        let mut switches = Vec::new();
        for (index, item) in self.0.iter().enumerate() {
            match item {
                Item::Number(_) | Item::Input(_) => starts.push(index),
                Item::Binary(_) => starts.truncate(starts.len() - 1),
                Item::Unary(Unary::Step) => {
                    switches.push(Self(self.0[starts[starts.len() - 1]..index].to_vec()))
                }
                Item::Unary(_) => {}
            }
        }
        switches
    }

    fn joined(mut self, other: Self, operator: Binary) -> Self {
        self.0.extend(other.0);
        self.0.push(Item::Binary(operator));
        self
    }
}

impl<T: Copy> Neg for Term<T> {
    type Output = Self;

    fn neg(mut self) -> Self {
        self.0.push(Item::Unary(Unary::Negate));
        self
    }
}

impl<T: Copy> Sub for Term<T> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.joined(other, Binary::Subtract)
    }
}

impl<T: Copy> Mul for Term<T> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        self.joined(other, Binary::Multiply)
    }
}
