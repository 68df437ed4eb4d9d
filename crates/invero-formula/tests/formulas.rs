//! Formulas against arithmetic, and their derivatives against differences.

use invero_fem::{Domain, PdeBuilder, Space};
use invero_formula::{Equation, Error, Fault, Formula, Input, Names, Program, Term};
use invero_mesh::{Mesh, Shape};
use invero_solvers::{At, Function, Operator, Variable, dense, random};
use proptest::test_runner::{Config, RngSeed};

/// A formula of x, y, z and t, which are the inputs 0 to 3.
fn term(text: &str) -> Result<Term<usize>, Error> {
    let mut names = Names::new();
    ["x", "y", "z", "t"].into_iter().enumerate().for_each(|(index, name)| names.input(name, index));
    names.number("rate", -3.0);
    names.forbid("u", "this formula can depend on x, y and z only");
    Formula::parse(text)?.bind(&names)
}

/// The value at x = 2, y = 3, z = 4 and t = 5.
fn value(term: Term<usize>) -> f64 {
    Program::new([term]).value(|index| index as f64 + 2.0)
}

#[test]
fn formulas_follow_the_rules_of_arithmetic() {
    let cases = [
        ("-2^2", -4.0),
        ("2^3^2", 512.0),
        ("2^-1 + 2**2", 4.5),
        ("1 - 2 - 3", -4.0),
        ("8 / 4 / 2 * -3", -3.0),
        ("(x - 5)^2 * y", 27.0),
        ("(x - 5)^3 + x^0.5 * sqrt(x) + x^y", -17.0),
        ("1.5e-1 * 1E1 + .5 + 2.", 4.0),
        ("min(x, y) + max(z, t) + abs(-x) + step(x) + step(-x)", 10.0),
        ("log(exp(x)) + cos(pi) + tan(atan(y)) + sin(0)", 4.0),
        ("cosh(x)^2 - sinh(x)^2 + tanh(0)", 1.0),
        ("x \u{2212} 1", 1.0),
        ("(-x)^rate * rate", 0.375),
    ];
    for (text, expected) in cases {
        let found = value(term(text).unwrap());
        assert!((found - expected).abs() < 1e-13, "{text} is {found}");
    }
    assert_eq!(value(-(term("x + y").unwrap() - Term::number(1.0)) * Term::input(3)), -20.0);
}

proptest::proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_formula_is_an_error_or_a_function(at in 0..38_usize, cut in 0..4_usize, added in "[-+*/^(),.e0-9 xyπ−]{0,4}") {
        let whole = "2.5e-1*exp(-(x - 0.3)^2/0.05) + min(y, -t)  ";
        match term(&format!("{}{added}{}", &whole[..at], &whole[at + cut..])) {
            Ok(term) => _ = value(term),
            Err(error) => proptest::prop_assert!(error.position <= error.text.chars().count()),
        }
    }
}

#[test]
fn long_formulas_work_and_deep_ones_are_refused() {
    let sum: Vec<String> = (1..=500).map(|k| format!("{k}*x")).collect();
    assert_eq!(value(term(&sum.join("+")).unwrap()), 250_500.0);
    for opening in ["(", "-", "2^", "sin("] {
        assert!(Formula::parse(&opening.repeat(3000)).unwrap_err().to_string().contains("nested"));
    }
}

#[test]
fn errors_point_at_the_character() {
    let cases = [
        ("1 + * 2", 5, "expected a number"),
        ("2x", 2, "operator"),
        ("(1 + x", 7, "`)`"),
        ("x + sqr(y)", 5, "did you mean `sqrt`"),
        ("min(x)", 6, "`,`"),
        ("1,5", 2, "decimal"),
        ("", 1, "expected a number"),
        ("1e999", 1, "finite"),
        ("x * u", 5, "x, y and z only"),
    ];
    for (text, character, words) in cases {
        let message = term(text).unwrap_err().to_string();
        assert!(message.contains(&format!("character {character} ")) && message.contains(words), "{message}");
    }
    let error = term("2 * rates").unwrap_err();
    assert_eq!(error.position, 4);
    assert_eq!(error.fault, Fault::UnknownName { name: "rates".into(), suggestion: Some("rate".into()) });
}

#[test]
fn the_switches_are_the_arguments_of_the_steps() {
    let switches = term("x * step(t - 2*y) + exp(step(min(z, 1) + step(x)))").unwrap().switches();
    assert_eq!(switches.into_iter().map(value).collect::<Vec<_>>(), [-1.0, 2.0, 2.0]);
}

#[test]
fn an_equation_has_the_derivatives_of_its_formulas() {
    let mesh = Mesh::unit_box(Shape::Interval, &[5]).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let state = pde.state(&Space::new(&mesh, 2).unwrap());
    let mut names = Names::new();
    names.input("u", Input::Value(state));
    names.input("u_x", Input::Derivative(state, 0));
    names.input("k", Input::Exp(pde.parameter(&Space::number(&mesh))));
    names.input("q", Input::Affine { field: pde.parameter(&Space::number(&mesh)), scale: 2.0, offset: 1.0 });
    let bound = |text: &str| Formula::parse(text).unwrap().bind(&names).unwrap();
    pde.integrate(
        Domain::Cells,
        Equation::new(state, [bound("k * (1 + u^2) * u_x")], bound("sin(q * u) / k")),
    );
    let pde = pde.build().unwrap();

    let normal = |size: usize, seed: u64| dense::as_vector(random::normal(size, 0..1, seed));
    let values = normal(11, 1);
    let parameter = normal(2, 2);
    let at = At::new(values.as_slice(), parameter.as_slice());
    for (variable, centre) in [(Variable::State, &values), (Variable::Parameter, &parameter)] {
        let direction = normal(centre.len(), 3);
        let slope = pde.jacobian(&at, variable).unwrap().apply_to(&direction).unwrap();
        let remainder = |step: f64| {
            let moved = centre + &direction * step;
            (pde.value(&at.with(variable, moved.as_slice())).unwrap()
                - pde.value(&at).unwrap()
                - &slope * step)
                .norm()
        };
        assert!(((remainder(2e-3) / remainder(1e-3)).log2() - 2.0).abs() < 0.05);
    }
}

proptest::proptest! {
    #![proptest_config(Config { cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_formula_is_an_error_or_a_program(
        edits in proptest::collection::vec((0..60_usize, proptest::sample::select("()+-*/^,. e1x²−\u{0}".chars().collect::<Vec<_>>())), 1..5),
    ) {
        let mut text: Vec<char> = "max(step(x - 0.5), 2e-3) * -exp(x)^2 / min(log10(x), pi) ** 3".chars().collect();
        edits.iter().for_each(|&(place, letter)| text[place] = letter);
        let mut names = Names::new();
        names.input("x", ());
        let text: String = text.into_iter().collect();
        match Formula::parse(&text).and_then(|formula| formula.bind(&names)) {
            Ok(term) => {
                let [plain, negated] = [term.clone(), -term].map(|term| Program::new([term]).value(|()| 0.7));
                proptest::prop_assert!(plain == -negated || plain.is_nan() && negated.is_nan());
            }
            Err(error) => proptest::prop_assert_eq!(error.text, text),
        }
    }
}

#[test]
fn a_definition_stands_for_its_name_as_if_in_brackets() {
    let mut names = invero_formula::Names::new();
    names.input("x", 0);
    let sum = Formula::parse("x + 1").unwrap();
    let whole =
        Formula::parse("-s^2 * s + x").unwrap().substituted(|name| (name == "s").then_some(&sum)).unwrap();
    assert!(whole.mentions("x") && !whole.mentions("s"));
    assert_eq!(Program::new([whole.bind(&names).unwrap()]).value(|_| 2.0), -25.0);

    // An error in a definition points at its name, and definitions cannot grow without bound.
    let stray = Formula::parse("1 + y").unwrap();
    let faulty =
        Formula::parse("2 * x + s").unwrap().substituted(|name| (name == "s").then_some(&stray)).unwrap();
    assert_eq!(faulty.bind(&names).unwrap_err().position, 8);
    let doubled =
        (0..20).try_fold(sum, |inner, _| Formula::parse("s * s").unwrap().substituted(|_| Some(&inner)));
    assert!(doubled.unwrap_err().to_string().contains("too long"));
}
