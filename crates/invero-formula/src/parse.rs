//! A recursive-descent parser. `^` binds tighter than a leading minus, and groups from the right.

use crate::error::{Error, Fault};
use crate::spelling::nearest;
use crate::term::{Binary, Item, Unary};

const MOST_CHARACTERS: usize = 20_000;
const MOST_DEPTH: usize = 100;

const RESERVED: &[(&str, Item<usize>)] = &[
    ("pi", Item::Number(std::f64::consts::PI)),
    ("exp", Item::Unary(Unary::Exp)),
    ("log", Item::Unary(Unary::Ln)),
    ("ln", Item::Unary(Unary::Ln)),
    ("log10", Item::Unary(Unary::Log10)),
    ("log2", Item::Unary(Unary::Log2)),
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

pub(crate) fn reserved_words() -> impl Iterator<Item = &'static str> {
    RESERVED.iter().map(|entry| entry.0)
}

/// Whether `name` is `pi` or a function, so that no table of names can give it another meaning.
pub fn is_reserved(name: &str) -> bool {
    reserved_words().any(|word| word == name)
}

/// A name, and the character at which it starts.
#[derive(Clone, Debug)]
pub(crate) struct Word {
    pub name: String,
    pub position: usize,
}

/// An error is the character, counted from 0, and what is wrong there.
type Parsed<T> = Result<T, (usize, Fault)>;

struct Parser {
    text: Vec<char>,
    at: usize,
    depth: usize,
    items: Vec<Item<usize>>,
    words: Vec<Word>,
}

/// The items in postfix order, and the names that their inputs index.
pub(crate) fn parse(text: &str) -> Result<(Vec<Item<usize>>, Vec<Word>), Error> {
    let plain = |c: char| match c {
        '\u{2212}' | '\u{2013}' => '-',
        '×' | '·' => '*',
        _ => c,
    };
    let characters = text.chars().map(plain).collect();
    let mut parser = Parser { text: characters, at: 0, depth: 0, items: Vec::new(), words: Vec::new() };
    parser.whole().map_err(|(position, fault)| Error { text: text.to_owned(), position, fault })?;
    Ok((parser.items, parser.words))
}

impl Parser {
    fn whole(&mut self) -> Parsed<()> {
        if self.text.len() > MOST_CHARACTERS {
            return self.fail(&format!("a formula may have at most {MOST_CHARACTERS} characters"));
        }
        self.sum()?;
        match self.peek() {
            None => Ok(()),
            Some(',') => self.fail("unexpected `,`; the decimal mark is a point"),
            Some(')') => self.fail("this `)` closes nothing"),
            Some(_) => self.fail("expected an operator, such as `*`"),
        }
    }

    fn fail<T>(&self, problem: &str) -> Parsed<T> {
        Err((self.at, Fault::Syntax(problem.to_owned())))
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

    fn number(&mut self) -> Parsed<Item<usize>> {
        let start = self.at;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let ['e' | 'E', '0'..='9', ..] | ['e' | 'E', '+' | '-', '0'..='9', ..] = self.text[self.at..] {
            self.at += 2;
            self.take_while(|c| c.is_ascii_digit());
        }
        let word: String = self.text[start..self.at].iter().collect();
        let number = word.parse().ok().filter(|number: &f64| number.is_finite());
        number.map(Item::Number).ok_or((start, Fault::Syntax(format!("`{word}` is not a finite number"))))
    }

    fn named(&mut self) -> Parsed<Item<usize>> {
        let position = self.at;
        let name = self.take_while(|c| c.is_alphanumeric() || c == '_');
        let Some(&(_, item)) = RESERVED.iter().find(|known| known.0 == name) else {
            if self.peek() == Some('(') {
                return match nearest(&name, reserved_words()) {
                    Some(word) => {
                        Err((position, Fault::UnknownName { name, suggestion: Some(word.to_owned()) }))
                    }
                    None => self
                        .fail(&format!("`{name}` is not a function, so expected an operator, such as `*`")),
                };
            }
            self.words.push(Word { name, position });
            return Ok(Item::Input(self.words.len() - 1));
        };
        let punctuation: &[&str] = match item {
            Item::Input(_) | Item::Number(_) => return Ok(item),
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
