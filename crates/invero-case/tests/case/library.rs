//! What the command does, done by a program.

use std::fs::File;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use invero_case::{Case, Cause, Context, Error, Event, Forecast, Posterior, ReducedModel, Samples, Template};
use invero_optim::{Linearization, NewtonCg, Objective};
use invero_solvers::{self as solvers, Block, Interrupt};

use crate::pumping::template;
use crate::unknowns::{LAYERS, ROD, SENSORS, layers_data, rod_data};
use crate::{case, run};

fn layers() -> Case {
    case(LAYERS, &[], &[("x", &SENSORS), ("value", layers_data().as_slice())])
}

#[test]
fn every_template_is_written_and_runs_with_no_warning() {
    for template in Template::ALL {
        let folder = tempfile::tempdir().unwrap();
        let case = Case::read(template.write(folder.path()).unwrap()).unwrap();
        if case.is_reduction() {
            assert_eq!(case.reduce(&Context::new()).unwrap().warnings(), [""; 0]);
        } else if case.has_system() {
            assert_eq!(case.reduce_system(&Context::new()).unwrap().warnings(), [""; 0]);
        } else if case.has_ranges() || case.has_shocks() {
            // Training and tracking have tests of their own.
            assert_eq!(case.check(&Context::new()).unwrap().warnings, [""; 0]);
        } else {
            assert_eq!(run(&case).warnings(), [""; 0], "{}", template.name);
        }
    }
}

#[test]
fn a_built_case_can_be_given_to_another_method() {
    let rod = case(ROD, &[], &[("x", &SENSORS), ("value", rod_data().as_slice())]);
    let setup = rod.build(&Context::new()).unwrap();
    assert_eq!(setup.unknown_names(), ["k", "a"]);
    let own = NewtonCg::default().minimize(setup.problem(), setup.start()).unwrap().point;
    assert!((own.parameter() - run(&rod).parameter()).amax() < 1e-4);
}

#[test]
fn cases_run_side_by_side_with_their_own_threads_and_observers() {
    let watched = |threads: usize| {
        let phases = Arc::new(Mutex::new(Vec::new()));
        let heard = phases.clone();
        let context = Context::new().with_threads(threads).unwrap().with_observer(move |event| {
            if let Event::Phase(phase) = event {
                heard.lock().unwrap().push(phase.to_string());
            }
            ControlFlow::Continue(())
        });
        let result = layers().run(&context).unwrap();
        assert_eq!(result.summary().unwrap()["threads"], threads);
        (result.parameter().clone(), phases.lock().unwrap().clone())
    };
    let [one, three] = std::thread::scope(|scope| {
        [1, 3].map(|threads| scope.spawn(move || watched(threads))).map(|own| own.join().unwrap())
    });
    assert_eq!(one, three);
    assert!(one.1.contains(&"eigenpairs".to_owned()));
}

#[test]
fn an_interrupt_ends_a_run_and_the_solves_of_a_built_case() {
    let interrupt = Interrupt::default();
    let context = Context::new().with_interrupt(&interrupt);
    let flag = interrupt.clone();
    let raising = context.clone().with_observer(move |event| {
        if matches!(event, Event::Phase("eigenpairs")) {
            flag.raise();
        }
        ControlFlow::Continue(())
    });
    let error = Error::from(template("nonlinear").run(&raising).unwrap_err());
    assert!(matches!(error.cause(), Cause::Stopped));

    for name in ["nonlinear", "plume", "resistivity"] {
        interrupt.lower();
        let setup = template(name).build(&context).unwrap();
        let point = setup.problem().evaluate(setup.start(), None).unwrap();
        interrupt.raise();
        // A survey keeps its last solution, so only another parameter needs a solve.
        let mut error = setup.problem().evaluate(&setup.start().add_scalar(0.1), None).err().unwrap();
        if let solvers::Error::Step { cause, .. } = error {
            error = *cause;
        }
        assert!(matches!(error, solvers::Error::Interrupted), "{name}: {error}");
        interrupt.lower();
        assert_eq!(setup.problem().evaluate(setup.start(), None).unwrap().cost(), point.cost());
    }
}

#[test]
fn an_observer_stops_a_run_which_then_resumes() {
    let mut far_off = template("pumping-test");
    far_off.set("unknowns.T.guess", "3").unwrap();
    for (case, stop) in [(far_off, 3), (template("nonlinear"), 2)] {
        let folder = tempfile::tempdir().unwrap();
        let context = Context::new().with_checkpoints(folder.path());
        let stopping = context.clone().with_observer(move |event| match event {
            Event::Iteration(at) if at.iterations == stop => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        });
        let error = Error::from(case.run(&stopping).unwrap_err());
        assert!(matches!(error.cause(), Cause::Stopped) && !error.is_bad_input());
        assert!(folder.path().join("checkpoint.npz").exists());

        let resumed = case.run(&context.resuming(true)).unwrap();
        assert!((resumed.parameter() - run(&case).parameter()).amax() < 1e-5);
        resumed.write(folder.path()).unwrap();
        assert!(!folder.path().join("checkpoint.npz").exists() && folder.path().join("report.html").exists());
    }
}

#[test]
fn a_posterior_is_the_same_after_it_is_written_and_read() {
    let rod = case(ROD, &[], &[("x", &SENSORS), ("value", rod_data().as_slice())]);
    for case in [rod, layers()] {
        let result = run(&case);
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("posterior.npz");
        result.posterior().unwrap().write(&mut File::create(&path).unwrap()).unwrap();
        let read = Posterior::read(&path).unwrap();
        let [before, after] = [result.posterior().unwrap(), &read]
            .map(|posterior| Samples::draw(posterior, 0..20_000, &Context::new()).unwrap().values().clone());
        assert!((before - &after).norm() < 1e-9 * after.norm());

        let constants = result.unknowns();
        for (k, constant) in constants.iter().enumerate() {
            assert_eq!(read.unknowns.constants[k].name, constant.name);
            let values = after.row(after.nrows() - constants.len() + k);
            let entries = values.map(|value| if constant.log_std.is_some() { value.ln() } else { value });
            let deviation = constant.log_std.unwrap_or(constant.std);
            assert!((entries.variance().sqrt() / deviation - 1.0).abs() < 0.02, "{constant:?}");
        }
    }
}

#[test]
fn a_model_is_learnt_from_memory_saved_and_run() {
    // Two modes that decay at the rates 1 and 3.
    let states = |steps: usize| {
        let state = |i: usize, k: usize| {
            (-0.01 * k as f64).exp() * (i as f64).sin() + (-0.03 * k as f64).exp() * i as f64
        };
        Block::from_fn(6, steps + 1, state)
    };
    let text = r#"
        snapshots = { file = "states", step = 0.01 }
        basis = { rank = 2, center = false }
        model = { kind = "operator-inference", terms = ["linear"], derivatives = "central-4", regularization = 0 }
    "#;
    let mut case = Case::parse(text).unwrap();
    case.attach("states", states(100));
    let context = Context::new();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.npz");
    case.reduce(&context).unwrap().model().unwrap().write(&mut File::create(&path).unwrap()).unwrap();

    let model = ReducedModel::read(&path).unwrap();
    let predicted = Forecast::new().until(2.0).run(&model, &context).unwrap().states().unwrap();
    assert!((predicted - states(200)).amax() < 1e-5);
    let error = Forecast::new().with_parameters(&[f64::NAN]).run(&model, &context).err().unwrap();
    assert_eq!(error.key(), Some("parameters"));
}
