//! What can be asked of a bench. The command line, HTTP, SCPI and the page all build an
//! [`Operation`], and it is executed here whichever process holds the bench.

mod design;
mod endpoints;
mod execute;
mod instruments;
mod request;
mod result;

pub use endpoints::{Endpoints, as_whole, requests, routed_ports, whole, whole_or_null};
pub use execute::{Afterwards, Context, Executed, execute};
pub use instruments::{Inspection, SwitchedOff, inspect, switch_off};
pub use request::{IfLive, Operation, require_instruments, steps_of};
pub use result::OperationResult;
