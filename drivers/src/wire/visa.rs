//! GPIB, USB, VXI-11 and HiSLIP, through whichever VISA library is installed.
//!
//! The library is loaded at the first VISA address. Its calls block, and its binding panics on
//! what it does not know, so each connection has a thread of its own.

use std::io::{ErrorKind, Read, Write};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use tokio::sync::oneshot;
use visa_rs::enums::attribute::{AttrAsrlBaud, AttrTmoValue, HasAttribute};
use visa_rs::enums::status::ErrorCode;
use visa_rs::flags::AccessMode;
use visa_rs::{AsResourceManager, DefaultRM, Instrument, VisaString};

use super::{CHUNK_BYTES, Wire, WireError};
use crate::address::Address;

const LIBRARY_VARIABLE: &str = "SYNFAB_VISA_LIBRARY";
/// How long a library may overrun its own time-out before it is left behind.
const GRACE: Duration = Duration::from_secs(5);

type Job = Box<dyn FnOnce(&Instrument) + Send>;

struct Visa {
    jobs: mpsc::Sender<Job>,
    deadline: Instant,
    chunk_bytes: usize,
}

pub async fn open(
    resource: String,
    baud: u32,
    within: Duration,
) -> Result<Box<dyn Wire>, WireError> {
    let serial = Address::Visa(resource.clone()).is_serial();
    let (jobs, queue) = mpsc::channel::<Job>();
    let (report, opened) = oneshot::channel();
    std::thread::spawn(
        move || match connect(resource, serial.then_some(baud), within) {
            Ok((manager, instrument)) => {
                if report.send(Ok(())).is_ok() {
                    queue.iter().for_each(|job| job(&instrument));
                }
                // Closing the manager would close the instrument under it.
                drop(instrument);
                drop(manager);
            }
            Err(error) => drop(report.send(Err(error))),
        },
    );
    match tokio::time::timeout(within + GRACE, opened).await {
        Ok(Ok(opened)) => opened?,
        Ok(Err(_)) => return Err(WireError::NoVisa("the VISA library is unusable".into())),
        Err(_) => return Err(WireError::Unreachable("timed out".into())),
    }
    Ok(Box::new(Visa {
        jobs,
        deadline: Instant::now(),
        // The binding drops the bytes of a read that times out, and on a serial port a read may
        // time out in the middle of a line. A read of one byte has none to drop.
        chunk_bytes: if serial { 1 } else { CHUNK_BYTES },
    }))
}

fn connect(
    resource: String,
    baud: Option<u32>,
    within: Duration,
) -> Result<(DefaultRM, Instrument), WireError> {
    let loaded = match std::env::var_os(LIBRARY_VARIABLE) {
        Some(path) => visa_sys::load_visa_library_from_path(path),
        None => visa_sys::load_visa_library(),
    };
    loaded.map_err(|cause| {
        WireError::NoVisa(format!(
            "this address needs a VISA library, and none could be loaded ({cause})"
        ))
    })?;
    let refused = |error: visa_rs::Error| match error.0 {
        ErrorCode::ErrorRsrcLocked | ErrorCode::ErrorRsrcBusy => WireError::InUse,
        _ => WireError::Unreachable(error.to_string().trim_end_matches('.').to_owned()),
    };
    let name = VisaString::from_string(resource);
    let name = name.ok_or_else(|| WireError::Unreachable("not a VISA resource".into()))?;
    let manager = DefaultRM::new().map_err(refused)?;
    let instrument = manager.open(&name, AccessMode::NO_LOCK, within);
    let instrument = instrument.map_err(refused)?;
    if let Some(baud) = baud.and_then(|baud| AttrAsrlBaud::new_checked(baud as _)) {
        instrument.set_attr(baud).map_err(refused)?;
    }
    // On GPIB an unread reply outlives the session.
    match instrument.clear() {
        Ok(()) | Err(visa_rs::Error(ErrorCode::ErrorNsupOper)) => Ok((manager, instrument)),
        Err(error) => {
            drop(instrument);
            Err(refused(error))
        }
    }
}

impl Visa {
    async fn call<T: Send + 'static>(
        &mut self,
        call: impl FnOnce(&Instrument) -> std::io::Result<T> + Send + 'static,
    ) -> Result<T, WireError> {
        let left = self.deadline.saturating_duration_since(Instant::now());
        let (report, outcome) = oneshot::channel();
        let job = move |instrument: &Instrument| {
            let set = AttrTmoValue::new_checked(left.as_millis() as _)
                .is_some_and(|timeout| instrument.set_attr(timeout).is_ok());
            if set {
                drop(report.send(call(instrument)));
            }
        };
        (self.jobs.send(Box::new(job))).map_err(|_| WireError::Closed)?;
        match tokio::time::timeout(left + GRACE, outcome).await {
            Ok(Ok(Ok(value))) => Ok(value),
            Ok(Ok(Err(error))) if error.kind() == ErrorKind::TimedOut => Err(WireError::TimedOut),
            Ok(_) => Err(WireError::Closed),
            Err(_) => Err(WireError::TimedOut),
        }
    }
}

#[async_trait]
impl Wire for Visa {
    fn allow(&mut self, seconds: f64) {
        self.deadline = Instant::now() + Duration::from_secs_f64(seconds);
    }

    async fn send(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        let bytes = bytes.to_vec();
        (self.call(move |mut instrument| instrument.write_all(&bytes))).await
    }

    async fn receive(&mut self) -> Result<Vec<u8>, WireError> {
        let mut bytes = vec![0; self.chunk_bytes];
        let read = move |mut instrument: &Instrument| {
            let count = instrument.read(&mut bytes)?;
            bytes.truncate(count);
            match count {
                0 => Err(ErrorKind::TimedOut.into()),
                _ => Ok(bytes),
            }
        };
        self.call(read).await
    }
}
