//! Formulas as straight-line code over any [`Scalar`], so that they are differentiated like compiled forms.

use invero::prelude::{Expression, Field, Point, Scalar, Terms, Vec3, VectorExpression, WeakForm};

use smallvec::SmallVec;

use super::{Binary, Formula, Input, Item, MOST_VALUES, Unary};

/// Programs up to this long keep their values on the stack.
const SHORT: usize = 64;

/// One value, made from earlier ones.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Instruction {
    Number(f64),
    Input(Input),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Scale(usize, f64),
    Shift(usize, f64),
    WholePower(usize, i32),
    RealPower(usize, f64),
}

/// Several formulas, with constants folded and shared parts computed once.
#[derive(Clone, Debug, Default)]
pub struct Program {
    instructions: Vec<Instruction>,
    outputs: Vec<usize>,
}

/// A value while a program is being made.
#[derive(Clone, Copy)]
enum Operand {
    Known(f64),
    Computed(usize),
}

impl Program {
    pub fn new(formulas: &[&Formula]) -> Self {
        let mut program = Self::default();
        for formula in formulas {
            let mut stack = Vec::new();
            for item in &formula.items {
                let mut pop = || stack.pop().expect("the parser gives every operator its operands");
                let value = match *item {
                    Item::Number(number) => Operand::Known(number),
                    Item::Input(input, _) => Operand::Computed(program.emit(Instruction::Input(input))),
                    Item::Unary(operator) => match pop() {
                        Operand::Known(x) => Operand::Known(unary(operator, x)),
                        Operand::Computed(x) => {
                            Operand::Computed(program.emit(Instruction::Unary(operator, x)))
                        }
                    },
                    Item::Binary(operator) => {
                        let right = pop();
                        program.combine(operator, pop(), right)
                    }
                };
                stack.push(value);
            }
            let output = program.place(stack[0]);
            program.outputs.push(output);
        }
        program
    }

    fn emit(&mut self, instruction: Instruction) -> usize {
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

    /// Fills `out` with the value of each formula.
    #[inline(always)]
    pub fn run<S: Scalar>(&self, input: impl Fn(Input) -> S, out: &mut [S]) {
        let mut values = SmallVec::<[S; SHORT]>::new();
        for instruction in &self.instructions {
            let value = match *instruction {
                Instruction::Number(number) => S::from(number),
                Instruction::Input(name) => input(name),
                Instruction::Unary(operator, x) => unary(operator, values[x]),
                Instruction::Binary(operator, a, b) => binary(operator, values[a], values[b]),
                Instruction::Scale(x, factor) => values[x] * factor,
                Instruction::Shift(x, term) => values[x] + term,
                Instruction::WholePower(x, power) => values[x].powi(power),
                Instruction::RealPower(x, power) => values[x].powf(power),
            };
            values.push(value);
        }
        for (out, &index) in out.iter_mut().zip(&self.outputs) {
            *out = values[index];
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
        Unary::Step => x.select(S::from(1.0), S::from(0.0)),
        _ => rare(operator, x),
    }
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
        _ => x.ln(),
    }
}

#[inline(always)]
fn binary<S: Scalar>(operator: Binary, a: S, b: S) -> S {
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
        Binary::Min => a.min(b),
        Binary::Max => a.max(b),
    }
}

/// The fields that `u` and `m` stand for.
#[derive(Clone, Copy, Debug)]
pub struct Fields {
    pub state: Field,
    pub parameter: Field,
    /// Each entry of `[values]` as a field, a factor and a term; then anything.
    pub values: [(Field, f64, f64); MOST_VALUES],
}

/// A program tied to the fields of a model. As an expression it is its first formula.
#[derive(Clone, Debug)]
pub struct Compiled {
    program: Program,
    fields: Fields,
}

impl Compiled {
    pub fn new(formulas: &[&Formula], fields: Fields) -> Self {
        Self { program: Program::new(formulas), fields }
    }

    #[inline(always)]
    pub fn values<S: Scalar, const N: usize>(&self, at: &Point<S>) -> [S; N] {
        let mut out = [S::from(0.0); N];
        self.program.run(
            #[inline(always)]
            |input| match input {
                Input::Coordinate(axis) => at.position()[axis],
                Input::Time => at.time(),
                Input::State => at.value(self.fields.state),
                Input::StateDerivative(axis) => at.grad(self.fields.state)[axis],
                Input::Normal(axis) => at.normal()[axis],
                Input::Parameter => at.value(self.fields.parameter),
                Input::Value(k) => {
                    let (field, factor, term) = self.fields.values[k];
                    at.value(field) * factor + term
                }
            },
            &mut out,
        );
        out
    }
}

impl Expression for Compiled {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        self.values::<S, 1>(at)[0]
    }
}

impl VectorExpression for Compiled {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> Vec3<S> {
        Vec3(self.values(at))
    }
}

/// As a form it is `−∇·flux = source`, from the source followed by the components of the flux.
impl WeakForm for Compiled {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let [source, x, y, z] = self.values(at);
        terms.source(self.fields.state, source);
        terms.flux(self.fields.state, Vec3([x, y, z]));
    }
}
