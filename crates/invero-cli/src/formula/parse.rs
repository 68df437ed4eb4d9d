//! A recursive-descent parser. `^` binds tighter than a leading minus, and groups from the right.

use std::sync::OnceLock;

use super::{Binary, Input, Item, MOST_VALUES, Unary};
use crate::failure::{self, nearest, refuse};

const MOST_CHARACTERS: usize = 20_000;
const MOST_DEPTH: usize = 100;

const NAMES: &[(&str, Item)] = &[
    ("x", Item::Input(Input::Coordinate(0), 0)),
    ("y", Item::Input(Input::Coordinate(1), 0)),
    ("z", Item::Input(Input::Coordinate(2), 0)),
    ("t", Item::Input(Input::Time, 0)),
    ("u", Item::Input(Input::State, 0)),
    ("u_x", Item::Input(Input::StateDerivative(0), 0)),
    ("u_y", Item::Input(Input::StateDerivative(1), 0)),
    ("u_z", Item::Input(Input::StateDerivative(2), 0)),
    ("n_x", Item::Input(Input::Normal(0), 0)),
    ("n_y", Item::Input(Input::Normal(1), 0)),
    ("n_z", Item::Input(Input::Normal(2), 0)),
    ("m", Item::Input(Input::Parameter, 0)),
    ("pi", Item::Number(std::f64::consts::PI)),
    ("exp", Item::Unary(Unary::Exp)),
    ("log", Item::Unary(Unary::Ln)),
    ("ln", Item::Unary(Unary::Ln)),
    ("sqrt", Item::Unary(Unary::Sqrt)),
    ("sin", Item::Unary(Unary::Sin)),
    ("cos", Item::Unary(Unary::Cos)),
    ("tan", Item::Unary(Unary::Tan)),
    ("sinh", Item::Unary(Unary::Sinh)),
    ("cosh", Item::Unary(Unary::Cosh)),
    ("tanh", Item::Unary(Unary::Tanh)),
    ("atan", Item::Unary(Unary::Atan)),
    ("abs", Item::Unary(Unary::Abs)),
    ("step", Item::Unary(Unary::Step)),
    ("min", Item::Binary(Binary::Min)),
    ("max", Item::Binary(Binary::Max)),
];

/// The names of the case's `[values]`. Formulas are parsed as serde reads them, which passes no context.
static DECLARED: OnceLock<Vec<String>> = OnceLock::new();

/// Lets formulas use these names. The program reads one case, so it is called once.
pub fn declare(names: Vec<String>) -> failure::Result<()> {
    if names.len() > MOST_VALUES {
        refuse!("there can be at most {MOST_VALUES}");
    }
    for name in &names {
        if NAMES.iter().any(|known| known.0 == name) {
            refuse!("{name} already has a meaning in formulas");
        } else if !name.starts_with(char::is_alphabetic)
            || !name.chars().all(|c| c.is_alphanumeric() || c == '_')
        {
            refuse!("{name:?} must be a letter followed by letters, digits and underscores");
        }
    }
    DECLARED.get_or_init(|| names);
    Ok(())
}

/// An error is the character, counted from 0, and what is wrong there.
type Parsed<T> = Result<T, (usize, String)>;

struct Parser {
    text: Vec<char>,
    at: usize,
    depth: usize,
    items: Vec<Item>,
}

pub(super) fn parse(text: &str) -> Parsed<Vec<Item>> {
    let plain = |c: char| match c {
        '\u{2212}' | '\u{2013}' => '-',
        '×' | '·' => '*',
        _ => c,
    };
    let mut parser = Parser { text: text.chars().map(plain).collect(), at: 0, depth: 0, items: Vec::new() };
    if parser.text.len() > MOST_CHARACTERS {
        return Err((0, format!("a formula may have at most {MOST_CHARACTERS} characters")));
    }
    parser.sum()?;
    match parser.peek() {
        None => Ok(parser.items),
        Some(',') => parser.fail("unexpected `,`; the decimal mark is a point"),
        Some(')') => parser.fail("this `)` closes nothing"),
        Some(_) => parser.fail("expected an operator, such as `*`"),
    }
}

impl Parser {
    fn fail<T>(&self, problem: &str) -> Parsed<T> {
        Err((self.at, problem.to_owned()))
    }

    fn peek(&mut self) -> Option<char> {
        self.take_while(char::is_whitespace);
        self.text.get(self.at).copied()
    }

    fn take_while(&mut self, test: impl Fn(char) -> bool) -> String {
        let taken: String = self.text[self.at..].iter().copied().take_while(|&c| test(c)).collect();
        self.at += taken.chars().count();
        taken
    }

    fn accept(&mut self, symbol: &str) -> bool {
        self.peek();
        let found = self.text[self.at..].iter().copied().take(symbol.len()).eq(symbol.chars());
        self.at += if found { symbol.len() } else { 0 };
        found
    }

    fn expect(&mut self, symbol: &str) -> Parsed<()> {
        if self.accept(symbol) { Ok(()) } else { self.fail(&format!("expected `{symbol}`")) }
    }

    fn chain(&mut self, operators: [(&str, Binary); 2], operand: fn(&mut Self) -> Parsed<()>) -> Parsed<()> {
        operand(self)?;
        while let Some((_, operator)) = operators.into_iter().find(|(symbol, _)| self.accept(symbol)) {
            operand(self)?;
            self.items.push(Item::Binary(operator));
        }
        Ok(())
    }

    fn sum(&mut self) -> Parsed<()> {
        self.chain([("+", Binary::Add), ("-", Binary::Subtract)], |this| {
            this.chain([("*", Binary::Multiply), ("/", Binary::Divide)], Self::signed)
        })
    }

    fn signed(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MOST_DEPTH {
            return self.fail(&format!("the formula is nested more than {MOST_DEPTH} deep"));
        } else if self.accept("-") {
            self.signed()?;
            self.items.push(Item::Unary(Unary::Negate));
        } else if self.accept("+") {
            self.signed()?;
        } else {
            self.atom()?;
            if self.accept("^") || self.accept("**") {
                self.signed()?;
                self.items.push(Item::Binary(Binary::Power));
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn atom(&mut self) -> Parsed<()> {
        if self.accept("(") {
            return self.sum().and_then(|()| self.expect(")"));
        }
        let item = match self.peek() {
            Some('0'..='9' | '.') => self.number()?,
            Some(c) if c.is_alphabetic() => self.named()?,
            _ => return self.fail("expected a number, a name or `(`"),
        };
        self.items.push(item);
        Ok(())
    }

    fn number(&mut self) -> Parsed<Item> {
        let start = self.at;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let ['e' | 'E', '0'..='9', ..] | ['e' | 'E', '+' | '-', '0'..='9', ..] = self.text[self.at..] {
            self.at += 2;
            self.take_while(|c| c.is_ascii_digit());
        }
        let word: String = self.text[start..self.at].iter().collect();
        let number = word.parse().ok().filter(|number: &f64| number.is_finite());
        number.map(Item::Number).ok_or((start, format!("`{word}` is not a finite number")))
    }

    fn named(&mut self) -> Parsed<Item> {
        let (start, name) = (self.at, self.take_while(|c| c.is_alphanumeric() || c == '_'));
        let declared = DECLARED
            .get()
            .into_iter()
            .flatten()
            .enumerate()
            .map(|(k, name)| (name.as_str(), Item::Input(Input::Value(k), 0)));
        let names: Vec<_> = NAMES.iter().copied().chain(declared).collect();
        let Some(&(_, item)) = names.iter().find(|known| known.0 == name) else {
            let guess = nearest(&name, names.iter().map(|known| known.0))
                .map(|guess| format!(" (did you mean `{guess}`?)"));
            return Err((start, format!("unknown name `{name}`{}", guess.unwrap_or_default())));
        };
        let punctuation: &[&str] = match item {
            Item::Input(input, _) => return Ok(Item::Input(input, start)),
            Item::Number(_) => return Ok(item),
            Item::Unary(_) => &["("],
            Item::Binary(_) => &["(", ","],
        };
        for symbol in punctuation {
            self.expect(symbol)?;
            self.sum()?;
        }
        self.expect(")").map(|()| item)
    }
}
