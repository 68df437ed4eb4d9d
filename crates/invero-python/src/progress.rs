//! Tells Python how a computation goes.

use std::ops::ControlFlow;
use std::sync::Arc;

use invero::case::Event;
use pyo3::prelude::*;

use crate::call::ask;

/// A Python function of an event's kind, its text, and any step and cost.
#[derive(Clone)]
pub struct Observer(Arc<Py<PyAny>>);

impl FromPyObject<'_, '_> for Observer {
    type Error = PyErr;

    fn extract(function: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self(Arc::new(function.to_owned().unbind())))
    }
}

impl Observer {
    pub fn tell(
        &self,
        kind: &'static str,
        text: String,
        step: Option<usize>,
        cost: Option<f64>,
    ) -> ControlFlow<()> {
        let function = self.0.clone();
        match ask(move |py| function.call1(py, (kind, text, step, cost)).map(drop)) {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        }
    }

    pub fn observe(&self, event: &Event<'_>) -> ControlFlow<()> {
        let text = event.to_string();
        match *event {
            Event::Phase(_) => self.tell("phase", text, None, None),
            Event::Iteration(progress) => {
                self.tell("iteration", text, Some(progress.iterations), Some(progress.cost))
            }
            Event::Chains { step, .. } => self.tell("chains", text, Some(step), None),
            Event::Warning(_) => self.tell("warning", text, None, None),
            _ => self.tell("note", text, None, None),
        }
    }
}
