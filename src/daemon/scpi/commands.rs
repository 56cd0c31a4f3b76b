//! The SCPI commands.

use scpi::error::Result;
use scpi::tree::prelude::*;
use synfab_model::units::to_db;

use super::client::{Client, quoted};
use super::verb::{Given, NAN, Verb, always_answered, event, no_more, open, query};
use crate::daemon::connection::{ConnectionState, ConnectionView};
use crate::daemon::job::{JobState, Work};
use crate::daemon::refusal::{Answer, Kind};
use crate::daemon::spectrum::spectrum_of;
use crate::daemon::state::State;
use crate::daemon::status::Phase;
use crate::operation::{Endpoints, IfLive, Operation};

pub const TREE: Node<Client> = Node::root(&[
    Node::leaf(b"*IDN", &query(0, identity)),
    Node::leaf(b"*CLS", &open(event(0, clear))),
    // The bench is shared, and many scripts begin with this command out of habit.
    Node::leaf(b"*RST", &event(0, |_, _| Ok(()))),
    Node::leaf(
        b"*TST",
        &query(0, |client, _| {
            Ok(u8::from(client.service.status().phase == Phase::Failed).to_string())
        }),
    ),
    Node::leaf(b"*WAI", &event(0, wait)),
    Node::leaf(
        b"*OPC",
        &Verb {
            query: Some(complete),
            ..event(0, note_complete)
        },
    ),
    Node::leaf(
        b"*ESR",
        &open(query(0, |client, _| {
            Ok(std::mem::take(&mut client.event_status).to_string())
        })),
    ),
    Node::leaf(
        b"*STB",
        &open(query(0, |client, _| {
            Ok((4 * u8::from(!client.errors.is_empty())).to_string())
        })),
    ),
    Node::branch(
        b"SYSTem",
        &[
            Node::branch(
                b"ERRor",
                &[
                    Node::default_leaf(b"NEXT", &open(query(0, next_error))),
                    Node::leaf(
                        b"COUNt",
                        &open(query(0, |client, _| Ok(client.errors.len().to_string()))),
                    ),
                ],
            ),
            Node::leaf(b"VERSion", &query(0, |_, _| Ok("1999.0".to_owned()))),
            Node::leaf(b"TOKen", &GiveToken),
            Node::leaf(
                b"READy",
                &query(0, |client, _| {
                    Ok(u8::from(client.service.status().ready).to_string())
                }),
            ),
            Node::leaf(b"STOP", &event(0, stop)),
            Node::leaf(b"RESume", &event(0, resume)),
        ],
    ),
    Node::branch(
        b"CONNection",
        &[
            Node::leaf(
                b"ADD",
                &Verb {
                    optional_numbers: 1,
                    keyword: Some(b"MOVE"),
                    query: Some(add_and_tell),
                    ..event(3, add)
                },
            ),
            Node::leaf(
                b"DELete",
                &event(1, |client, given| client.service.disconnect(id(&given)?)),
            ),
            Node::leaf(
                b"COUNt",
                &query(0, |client, _| {
                    Ok(client.service.status().connections.to_string())
                }),
            ),
            Node::leaf(
                b"CLEar",
                &event(0, |client, _| client.service.replace(Vec::new()).map(drop)),
            ),
            Node::leaf(b"LIST", &query(0, list)),
            Node::leaf(
                b"STATe",
                &query(1, |client, given| {
                    Ok(connection(client, &given)?.state.name().to_uppercase())
                }),
            ),
            Node::leaf(b"POWer", &always_answered(query(1, power))),
        ],
    ),
    Node::branch(
        b"INITiate",
        &[
            Node::leaf(b"CHECk", &event(0, |client, _| submit(client, Work::CHECK))),
            Node::leaf(
                b"MEASure",
                &Verb {
                    keyword: Some(b"DISTurb"),
                    ..event(0, measure)
                },
            ),
            Node::leaf(
                b"CALibration",
                &Verb {
                    keyword: Some(b"DISTurb"),
                    ..event(0, calibrate)
                },
            ),
        ],
    ),
    Node::branch(
        b"FETCh",
        &[
            Node::leaf(b"MATRix", &query(1, matrix)),
            Node::leaf(b"SPECtrum", &query(0, spectrum)),
        ],
    ),
]);

struct GiveToken;

impl Command<Client> for GiveToken {
    fn event(&self, client: &mut Client, _: &mut Context, mut params: Parameters) -> Result<()> {
        let offered: &[u8] = params.next_data()?;
        no_more(&mut params)?;
        if client
            .access
            .token
            .as_ref()
            .is_some_and(|token| !token.matches(offered))
        {
            return Err(client.error_of(Kind::Unauthorized.because("wrong token")));
        }
        client.admitted = true;
        Ok(())
    }
}

fn identity(client: &mut Client, _: Given) -> Answer<String> {
    let service = &client.service;
    let chip = service.profile.chip.replace(|c: char| !c.is_ascii(), "_");
    let layout = if service.chip.fabric.is_some() {
        "fabric"
    } else {
        "single-ring"
    };
    let simulated = if service.simulated { "-simulated" } else { "" };
    Ok(format!(
        "synfab,{layout}{simulated},{chip},{}",
        env!("CARGO_PKG_VERSION")
    ))
}

fn clear(client: &mut Client, _: Given) -> Answer {
    client.errors.clear();
    client.event_status = 0;
    Ok(())
}

fn next_error(client: &mut Client, _: Given) -> Answer<String> {
    let (code, text) = client
        .errors
        .pop_front()
        .unwrap_or((0, "No error".to_owned()));
    Ok(format!("{code},{}", quoted(&text)))
}

/// Waits for what this client began, and queues an error for each that went wrong.
fn wait(client: &mut Client, _: Given) -> Answer {
    let (connections, jobs) = (
        std::mem::take(&mut client.connections),
        std::mem::take(&mut client.jobs),
    );
    let faults = |state: &State| {
        let mut faults = Vec::new();
        for view in connections
            .iter()
            .filter_map(|&id| Some(state.view(state.connection(id).ok()?)))
        {
            match view.state {
                ConnectionState::Tuning => return None,
                _ => faults.extend(
                    view.reason
                        .map(|why| format!("connection {}: {why}", view.id)),
                ),
            }
        }
        for view in jobs
            .iter()
            .filter_map(|&id| Some(&state.jobs.get(id).ok()?.view))
        {
            if !view.state.has_ended() {
                return None;
            }
            faults.extend(
                view.reason
                    .as_ref()
                    .map(|why| format!("job {}: {why}", view.id)),
            );
        }
        Some(faults)
    };
    for fault in client.runtime.block_on(client.service.until(faults)) {
        let error = client.error_of(Kind::Failed.because(fault));
        client.handle_error(error);
    }
    Ok(())
}

fn complete(client: &mut Client, given: Given) -> Answer<String> {
    wait(client, given).map(|()| "1".to_owned())
}

fn note_complete(client: &mut Client, given: Given) -> Answer {
    wait(client, given).map(|()| client.event_status |= 1)
}

fn stop(client: &mut Client, _: Given) -> Answer {
    client.service.stop();
    client.runtime.block_on(client.service.halted())
}

fn resume(client: &mut Client, _: Given) -> Answer {
    client.service.resume()?;
    let state = client.service.state();
    let starting = state.jobs.iter().rev().find(|job| job.view.automatic);
    client.jobs.extend(starting.map(|job| job.view.id));
    Ok(())
}

fn connect(client: &mut Client, given: Given) -> Answer<ConnectionView> {
    let [input, output, channel] = [0, 1, 2].map(|k| given.numbers[k]);
    let added = client.service.connect(
        Endpoints {
            input,
            output,
            channel,
            output_channel: given.numbers.get(3).copied(),
        },
        given.keyword,
    )?;
    let state = client.service.state();
    client
        .connections
        .retain(|&id| state.connection(id).is_ok());
    client.connections.push(added.connection.id);
    Ok(added.connection)
}

fn add(client: &mut Client, given: Given) -> Answer {
    connect(client, given).map(drop)
}

/// Answers a refusal too, since a query without an answer costs the client a time-out.
fn add_and_tell(client: &mut Client, given: Given) -> Answer<String> {
    Ok(match connect(client, given) {
        Ok(connection) => format!(
            "{},{}",
            connection.id,
            connection.output_channel.unwrap_or(0)
        ),
        Err(refusal) => {
            let error = client.error_of(refusal);
            client.handle_error(error);
            "0,0".to_owned()
        }
    })
}

fn id(given: &Given) -> Answer<u64> {
    let id = given.numbers[0];
    id.try_into()
        .map_err(|_| Kind::NotFound.because(format!("there is no connection {id}")))
}

fn connection(client: &Client, given: &Given) -> Answer<ConnectionView> {
    let state = client.service.state();
    Ok(state.view(state.connection(id(given)?)?))
}

fn list(client: &mut Client, _: Given) -> Answer<String> {
    let connections = client.service.state().views();
    let rows = connections.iter().map(|connection| {
        let ConnectionView {
            id,
            input,
            output,
            channel,
            ..
        } = connection;
        format!(
            ",{id},{input},{output},{channel},{}",
            connection.output_channel.unwrap_or(0)
        )
    });
    Ok(connections.len().to_string() + &rows.collect::<String>())
}

fn numbers(values: impl IntoIterator<Item = Option<f64>>) -> String {
    let finite = values
        .into_iter()
        .map(|value| value.filter(|value| value.is_finite()));
    Vec::from_iter(finite.map(|value| value.map_or(NAN.to_owned(), |value| format!("{value:.3}"))))
        .join(",")
}

fn power(client: &mut Client, given: Given) -> Answer<String> {
    let connection = connection(client, &given)?;
    Ok(numbers([connection.predicted_db, connection.measured_db]))
}

fn matrix(client: &mut Client, given: Given) -> Answer<String> {
    let (number, planner) = (given.numbers[0], client.service.state().calibrated()?);
    let found = (planner.matrices.iter()).find(|(ring, _)| *ring as i64 + 1 == number);
    let (_, transfer) = found.ok_or_else(|| {
        let rings = client.service.status().rings;
        Kind::NotFound.because(format!(
            "there is no ring {number}: this chip has {rings:?}"
        ))
    })?;
    let powers = transfer.iter().flatten();
    Ok(numbers(powers.map(|&power| Some(to_db(power)))))
}

fn submit(client: &mut Client, work: Work) -> Answer {
    let id = client.service.submit(work)?.id;
    let state = client.service.state();
    let to_report = |&id: &u64| {
        state
            .jobs
            .get(id)
            .is_ok_and(|job| job.view.state != JobState::Done)
    };
    client.jobs.retain(to_report);
    client.jobs.push(id);
    Ok(())
}

fn if_live(given: &Given) -> IfLive {
    if given.keyword {
        IfLive::Disturb
    } else {
        IfLive::Refuse
    }
}

fn calibrate(client: &mut Client, given: Given) -> Answer {
    submit(
        client,
        Operation::calibrate(Vec::new(), if_live(&given)).into(),
    )
}

fn measure(client: &mut Client, given: Given) -> Answer {
    let operation = Operation::Measure {
        settings: Default::default(),
        if_live: if_live(&given),
        note: None,
    };
    submit(client, operation.into())
}

fn spectrum(client: &mut Client, _: Given) -> Answer<String> {
    let spectrum = spectrum_of(&client.service)?;
    let pairs = spectrum.frequency_ghz.into_iter().zip(spectrum.power_dbm);
    Ok(numbers(pairs.flat_map(|(ghz, dbm)| [Some(ghz), Some(dbm)])))
}
