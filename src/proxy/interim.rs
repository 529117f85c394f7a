//! Interim responses, such as `103 Early Hints`, on their way from a backend to the client.

use std::cell::{Cell, RefCell};

use http::Response;

use super::limits;

/// Those of one request. The backend is read in the task that writes to the client, which looks here after each turn.
#[derive(Default)]
pub struct Interim {
    waiting: RefCell<Vec<Response<()>>>,
    bytes: Cell<usize>,
}

impl Interim {
    /// They are only hints, so those past the limit are dropped.
    pub fn push(&self, response: Response<()>) {
        let lines = response.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + LINE_COST);
        self.bytes.set(lines.fold(self.bytes.get() + RESPONSE_COST, usize::saturating_add));
        if self.bytes.get() <= limits::HEAD_BYTES {
            self.waiting.borrow_mut().push(response);
        }
    }

    pub fn has_room(&self) -> bool {
        self.bytes.get() < limits::HEAD_BYTES
    }

    pub fn take(&self) -> Vec<Response<()>> {
        self.waiting.take()
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.borrow().is_empty()
    }
}

/// As HTTP/2 counts.
const LINE_COST: usize = 32;
const RESPONSE_COST: usize = 1 << 10;
