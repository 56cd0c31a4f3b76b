//! The chip and its instruments, behind one handle.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::clock::SimClock;
use crate::effects::Effect;
use crate::faults::{Fault, FaultInjector, Injected};
use crate::lab::Lab;
use crate::layout::{Layout, LayoutError, Role, Side};
use crate::options::Options;
use crate::twins::{self, Dice, Model, Port, Twin};
use crate::unit::{self, Place};
use crate::watchdog::Watchdog;

/// One instrument, and the state of its cable.
pub(crate) struct Station {
    /// The parts that it plays. Its faults count as the first one's.
    pub places: Vec<Place>,
    pub model: &'static Model,
    pub twin: Box<dyn Twin>,
    /// The links that are open.
    pub links: Vec<u64>,
    /// Output that waits for the next message, and the link that it is for.
    pub held: (u64, Vec<u8>),
    /// Faults to come, each after so many more messages.
    pub due: Vec<(Fault, usize)>,
    pub broken: Option<Fault>,
}

pub(crate) struct Room {
    pub lab: Lab,
    pub stations: Vec<Station>,
    pub injector: FaultInjector,
    pub injected: Vec<Injected>,
    pub links_made: u64,
}

impl Room {
    pub fn find(&self, role: Role) -> Option<usize> {
        self.find_by(|place| place.role == role && place.nth == 0)
    }

    pub fn find_by(&self, is_it: impl Fn(&Place) -> bool) -> Option<usize> {
        self.stations
            .iter()
            .position(|it| it.places.iter().any(&is_it))
    }

    pub fn record(&mut self, station: usize, fault: Fault) {
        let (role, at_s) = (self.stations[station].places[0].role, self.lab.now_s());
        tracing::debug!("simulated fault: {fault:?} on {role:?} at {at_s:.3} s");
        self.injected.push(Injected { role, fault, at_s });
    }

    /// A reboot with no messages to wait for comes at once, whoever is being spoken to.
    pub fn schedule(&mut self, station: usize, fault: Fault, after_messages: usize) {
        if (fault, after_messages) == (Fault::Reboot, 0) {
            self.reboot(station);
        } else {
            self.stations[station].due.push((fault, after_messages));
        }
    }

    pub fn reboot(&mut self, index: usize) {
        self.record(index, Fault::Reboot);
        let station = &mut self.stations[index];
        station.twin = (station.model.power_up)(&station.places, &mut self.lab);
        station.held.1.clear();
        station.twin.rebooted(&mut station.held.1);
        if station.model.port != Port::Serial {
            station.links.clear();
        }
    }
}

/// Clones share one bench.
#[derive(Clone)]
pub struct SimBench {
    room: Arc<Mutex<Room>>,
}

impl SimBench {
    pub fn new(layout: Layout, options: &Options) -> Result<Self, LayoutError> {
        layout.check()?;
        let named =
            |(effect, cause): (Effect, _)| LayoutError(format!("{}: {cause}", effect.key()));
        options.effects.check().map_err(named)?;
        for defect in &options.defects {
            defect.check(&layout)?;
        }
        let boxes = unit::boxes(&layout.instruments);
        let models = boxes.iter().map(|places| twins::find(places));
        let models: Vec<_> = models.collect::<Result<_, _>>()?;
        let mut lab = Lab::new(layout, options);
        let station = |(places, model): (Vec<Place>, &'static Model)| Station {
            twin: (model.power_up)(&places, &mut lab),
            places,
            model,
            links: Vec::new(),
            held: (0, Vec::new()),
            due: Vec::new(),
            broken: None,
        };
        let mut stations = Vec::from_iter(boxes.into_iter().zip(models).map(station));
        if let Some(seed) = options.untidy {
            for (k, station) in stations.iter_mut().enumerate() {
                station.twin.leave_untidy(&mut Dice::new(seed, k), &mut lab);
            }
        }
        let room = Room {
            stations,
            lab,
            injector: FaultInjector::new(options.fault_seed, options.fault_rate),
            injected: Vec::new(),
            links_made: 0,
        };
        Ok(Self {
            room: Arc::new(Mutex::new(room)),
        })
    }

    pub(crate) fn room(&self) -> MutexGuard<'_, Room> {
        self.room.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn clock(&self) -> SimClock {
        self.room().lab.clock.clone()
    }

    /// Moves a fibre by hand to a port of the chip.
    pub fn move_fibre(&self, side: Side, port: usize) {
        let lab = &mut self.room().lab;
        lab.plug_fibre(side, (port < lab.layout.shape.ports).then_some(port));
    }

    /// Makes one fault happen once the instrument has taken so many more messages.
    ///
    /// # Panics
    /// If the bench has no instrument in this role.
    pub fn schedule(&self, role: Role, fault: Fault, after_messages: usize) {
        let mut room = self.room();
        let station = room.find(role).expect("no instrument has this role");
        room.schedule(station, fault, after_messages);
    }

    /// Has an instrument obey one message, with its line end, as if from a hand at its panel.
    /// Returns its reply.
    ///
    /// # Panics
    /// If the bench has no instrument in this role.
    pub fn at_panel(&self, role: Role, message: &str) -> String {
        let room = &mut *self.room();
        let station = room.find(role).expect("no instrument has this role");
        let (referee, mut reply) = (room.lab.referee.take(), Vec::new());
        (room.stations[station].twin).at_panel(message.as_bytes(), &mut room.lab, &mut reply);
        room.lab.referee = referee;
        String::from_utf8_lossy(&reply).trim().to_owned()
    }

    /// As [`Self::schedule`], for the box at this address.
    ///
    /// # Panics
    /// If the bench has none there.
    pub fn schedule_at(&self, address: &str, fault: Fault, after_messages: usize) {
        let mut room = self.room();
        let station = room.find_by(|place| place.is_at(address));
        room.schedule(
            station.expect("no instrument has this address"),
            fault,
            after_messages,
        );
    }

    /// The faults that have happened so far.
    pub fn faults(&self) -> Vec<Injected> {
        self.room().injected.clone()
    }

    pub fn watchdog(&self) -> Watchdog {
        self.room().lab.watchdog()
    }
}
