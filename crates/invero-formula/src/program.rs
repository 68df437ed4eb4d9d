//! Formulas as straight-line code over any [`Scalar`], so that they are differentiated like compiled forms.

use invero_fem::Scalar;
use smallvec::SmallVec;

use crate::term::{Binary, Item, Term, Unary};

/// Programs up to this long keep their values on the stack.
const SHORT: usize = 64;

/// One value, made from earlier ones.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Instruction<T> {
    Number(f64),
    Input(T),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Scale(usize, f64),
    Shift(usize, f64),
    WholePower(usize, i32),
    RealPower(usize, f64),
}

/// Several terms, with constants folded and shared parts computed once.
#[derive(Clone, Debug)]
pub struct Program<T> {
    instructions: Vec<Instruction<T>>,
    /// For each instruction, the [`bit`]s of the terms that need it.
    users: Vec<u64>,
    outputs: Vec<usize>,
}

/// What stands for a term in a set of terms. Beyond 64 of them, some share a bit.
#[inline(always)]
pub(crate) fn bit(term: usize) -> u64 {
    1 << (term % 64)
}

/// A value while a program is being made.
#[derive(Clone, Copy)]
enum Operand {
    Known(f64),
    Computed(usize),
}

impl<T: Copy + PartialEq> Program<T> {
    /// The program that computes these terms.
    pub fn new(terms: impl IntoIterator<Item = Term<T>>) -> Self {
        let mut program = Self { instructions: Vec::new(), users: Vec::new(), outputs: Vec::new() };
        terms.into_iter().for_each(|term| program.push(&term));
        program
    }

    /// Has it compute one more term.
    pub(crate) fn push(&mut self, term: &Term<T>) {
        let mut stack = Vec::new();
        for item in &term.0 {
            let mut pop = || stack.pop().expect("the parser gives every operator its operands");
            let value = match *item {
                Item::Number(number) => Operand::Known(number),
                Item::Input(input) => Operand::Computed(self.emit(Instruction::Input(input))),
                Item::Unary(operator) => match pop() {
                    Operand::Known(x) => Operand::Known(unary(operator, x)),
                    Operand::Computed(x) => Operand::Computed(self.emit(Instruction::Unary(operator, x))),
                },
                Item::Binary(operator) => {
                    let right = pop();
                    self.combine(operator, pop(), right)
                }
            };
            stack.push(value);
        }
        let output = self.place(stack[0]);
        self.users.resize(self.instructions.len(), 0);
        self.users[output] |= bit(self.outputs.len());
        for k in (0..=output).rev() {
            let operands = match self.instructions[k] {
                Instruction::Number(_) | Instruction::Input(_) => [k, k],
                Instruction::Binary(_, a, b) => [a, b],
                Instruction::Unary(_, x)
                | Instruction::Scale(x, _)
                | Instruction::Shift(x, _)
                | Instruction::WholePower(x, _)
                | Instruction::RealPower(x, _) => [x, x],
            };
            operands.into_iter().for_each(|operand| self.users[operand] |= self.users[k]);
        }
        self.outputs.push(output);
    }

    fn emit(&mut self, instruction: Instruction<T>) -> usize {
        self.instructions.iter().position(|known| *known == instruction).unwrap_or_else(|| {
            self.instructions.push(instruction);
            self.instructions.len() - 1
        })
    }

    fn place(&mut self, operand: Operand) -> usize {
        match operand {
            Operand::Known(number) => self.emit(Instruction::Number(number)),
            Operand::Computed(index) => index,
        }
    }

    fn combine(&mut self, operator: Binary, left: Operand, right: Operand) -> Operand {
        use Operand::{Computed, Known};
        let instruction = match (operator, left, right) {
            (Binary::Power, Known(a), Known(b)) => return Known(a.powf(b)),
            (_, Known(a), Known(b)) => return Known(binary(operator, a, b)),
            (Binary::Multiply, Computed(x), Known(1.0)) | (Binary::Multiply, Known(1.0), Computed(x)) => {
                return Computed(x);
            }
            (Binary::Add, Computed(x), Known(c)) | (Binary::Add, Known(c), Computed(x)) => {
                Instruction::Shift(x, c)
            }
            (Binary::Subtract, Computed(x), Known(c)) => Instruction::Shift(x, -c),
            (Binary::Multiply, Computed(x), Known(c)) | (Binary::Multiply, Known(c), Computed(x)) => {
                Instruction::Scale(x, c)
            }
            (Binary::Divide, Computed(x), Known(c)) => Instruction::Scale(x, c.recip()),
            (Binary::Power, Computed(x), Known(c)) if c.fract() == 0.0 && c.abs() < 1e9 => {
                Instruction::WholePower(x, c as i32)
            }
            (Binary::Power, Computed(x), Known(c)) => Instruction::RealPower(x, c),
            _ => Instruction::Binary(operator, self.place(left), self.place(right)),
        };
        Computed(self.emit(instruction))
    }

    /// The value of the first term, given that of each input.
    #[inline(always)]
    pub fn value<S: Scalar>(&self, input: impl Fn(T) -> S) -> S {
        self.values::<S, 1>(input)[0]
    }

    /// The values of the first `N` terms, given that of each input. Terms that it does not have are zero.
    #[inline(always)]
    pub fn values<S: Scalar, const N: usize>(&self, input: impl Fn(T) -> S) -> [S; N] {
        let mut out = [S::from(0.0); N];
        let mut values = SmallVec::<[S; SHORT]>::from_elem(S::from(0.0), self.len());
        self.run(
            u64::MAX,
            &mut values,
            1,
            #[inline(always)]
            |name, _| input(name),
        );
        out.iter_mut().zip(&self.outputs).for_each(|(out, &index)| *out = values[index]);
        out
    }

    /// The number of its instructions.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.instructions.len()
    }

    /// For each term, the instruction that gives it.
    #[inline(always)]
    pub(crate) fn outputs(&self) -> &[usize] {
        &self.outputs
    }

    /// Carries out the instructions that the terms whose [`bit`] is `wanted` need, each at `count` points before the next.
    /// `input` gives an input at a point, and `values` takes the results by instruction, then point.
    #[inline(always)]
    pub(crate) fn run<S: Scalar>(
        &self,
        wanted: u64,
        values: &mut [S],
        count: usize,
        input: impl Fn(T, usize) -> S,
    ) {
        for (k, (instruction, users)) in self.instructions.iter().zip(&self.users).enumerate() {
            if users & wanted == 0 {
                continue;
            }
            let (known, later) = values.split_at_mut(k * count);
            let out = &mut later[..count];
            let of = |operand: usize| &known[operand * count..][..count];
            macro_rules! each {
                ($operand:expr, |$x:ident| $value:expr) => {
                    for (out, &$x) in out.iter_mut().zip(of($operand)) {
                        *out = $value;
                    }
                };
            }
            match *instruction {
                Instruction::Number(number) => out.fill(S::from(number)),
                Instruction::Input(name) => {
                    for q in 0..count {
                        out[q] = input(name, q);
                    }
                }
                Instruction::Unary(operator, operand) => each!(operand, |x| unary(operator, x)),
                Instruction::Binary(operator, left, right) => {
                    for ((out, &a), &b) in out.iter_mut().zip(of(left)).zip(of(right)) {
                        *out = binary(operator, a, b);
                    }
                }
                Instruction::Scale(operand, factor) => each!(operand, |x| x * factor),
                Instruction::Shift(operand, term) => each!(operand, |x| x + term),
                Instruction::WholePower(operand, power) => each!(operand, |x| x.powi(power)),
                Instruction::RealPower(operand, power) => each!(operand, |x| x.powf(power)),
            }
        }
    }
}

#[inline(always)]
fn unary<S: Scalar>(operator: Unary, x: S) -> S {
    match operator {
        Unary::Negate => -x,
        Unary::Exp => x.exp(),
        Unary::Sin => x.sin(),
        Unary::Cos => x.cos(),
        Unary::Sqrt => x.sqrt(),
        Unary::Abs => x.abs(),
        Unary::Step => x.select(S::from(1.0), nan_or_zero(x)),
        _ => rare(operator, x),
    }
}

/// Keeps a NaN that a selection would hide. `min` and `max` pass on that of their receiver.
#[inline(always)]
fn nan_or_zero<S: Scalar>(x: S) -> S {
    x.min(S::from(-1.0)).max(S::from(0.0))
}

/// The functions that gain nothing from being inlined, since they work lane by lane or are seldom used.
#[inline(never)]
fn rare<S: Scalar>(operator: Unary, x: S) -> S {
    match operator {
        Unary::Tan => x.sin() / x.cos(),
        Unary::Sinh => x.tanh() * rare(Unary::Cosh, x),
        Unary::Cosh => (x.exp() + (-x).exp()) * 0.5,
        Unary::Tanh => x.tanh(),
        Unary::Atan => x.atan(),
        Unary::Log10 => x.ln() / std::f64::consts::LN_10,
        Unary::Log2 => x.ln() / std::f64::consts::LN_2,
        _ => x.ln(),
    }
}

#[inline(always)]
fn binary<S: Scalar>(operator: Binary, a: S, b: S) -> S {
    // For a positive base, as in `10^m`, this is several times quicker than `Scalar::powf`, since `exp` vectorizes.
    #[inline(never)]
    fn power<S: Scalar>(base: S, exponent: S) -> S {
        (base.ln() * exponent).exp()
    }
    match operator {
        Binary::Add => a + b,
        Binary::Subtract => a - b,
        Binary::Multiply => a * b,
        Binary::Divide => a / b,
        Binary::Power => power(a, b),
        Binary::Min => a.min(b) + nan_or_zero(b),
        Binary::Max => a.max(b) + nan_or_zero(b),
    }
}
