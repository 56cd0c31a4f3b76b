//! Framing and deadlines.

use proptest::prelude::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::*;
use crate::reply;
use crate::testing::{Script, block, instrument, seeded};
use crate::wire::hardware::Hardware;

async fn scripted(line_end: &'static str) -> (Script, Link) {
    let script = Script::new(line_end);
    let link = script.link(instrument("any"), Framing::lines(line_end));
    let link = link.await;
    (script, link)
}

#[tokio::test]
async fn a_block_may_hold_line_ends() {
    let (script, mut link) = scripted("\n").await;
    script.bytes("DATA?\n", b"#15\n\r\n#\n\n");
    assert_eq!(link.block("DATA?").await.unwrap(), b"\n\r\n#\n");
}

#[tokio::test]
async fn the_next_query_works_whether_or_not_a_block_has_a_terminator() {
    let (script, mut link) = scripted("\r\n").await;
    for reply in ["#12ab\r\n", "#12ab"] {
        script.bytes("DATA?\r\n", reply).lines("N? -> 7");
        assert_eq!(link.block("DATA?").await.unwrap(), b"ab");
        assert_eq!(link.integer("N?").await, Ok(7));
    }
}

#[tokio::test]
async fn a_time_out_shows_the_bytes_that_did_come() {
    let (script, mut link) = scripted("\n").await;
    script.bytes("*IDN?\n", "SANTEC,TSL-570\r");
    assert_eq!(
        link.text("*IDN?").await.unwrap_err().to_string(),
        "no answer to `*IDN?` within 3 s, only `SANTEC,TSL-570`"
    );
}

#[tokio::test]
async fn a_setting_that_did_nothing_is_an_error() {
    let (script, mut link) = scripted("\n").await;
    script.lines("WAV? -> 1310");
    let fault = link.expect("WAV?", 1550.0, 0.1).await.unwrap_err();
    assert_eq!(fault, mismatch("WAV?", "1550.0", "1310.0"));
}

#[tokio::test]
async fn an_error_may_hold_a_line_end_inside_its_quotes() {
    let (script, mut link) = scripted("\n").await;
    script.bytes(":SYST:ERR?\n", "-222,\"Out of range; CLOC:SRAT 1\r\n\"\n");
    script.lines(":SYST:ERR? -> 0,\"No error\"");
    let fault = link.no_errors("testing").await.unwrap_err();
    assert!(fault.to_string().contains("-222,\"Out of range"), "{fault}");
    script.is_over();
}

#[tokio::test]
async fn a_poll_gives_up() {
    let (script, mut link) = scripted("\n").await;
    script.lines(&"*OPC? -> 0\n".repeat(100));
    let fault = link.poll("*OPC?", 0.1, |done| done == 1).await;
    assert!(matches!(fault, Err(Fault::Busy { .. })));
}

#[tokio::test]
async fn a_password_stays_out_of_errors() {
    let (script, mut link) = scripted("\n").await;
    script.lines("hunter2");
    link.write_secret("", "hunter2").await.unwrap();
    let fault = link.line().await.unwrap_err();
    assert_eq!(fault.to_string(), "no answer to `the login` within 3 s");
}

fn hardware_link(address: std::net::SocketAddr, timeout_s: f64) -> Link {
    let instrument = Instrument {
        address: address.to_string(),
        timeout_s: Some(timeout_s),
        ..instrument("any")
    };
    let lab = Arc::new(Hardware {
        ask_operator: |_, _| Ok(()),
    });
    Link::new(
        lab,
        Clock::real(),
        Role::Awg,
        instrument,
        Framing::lines("\n"),
    )
}

/// A link to a loopback server, and that server's end of it.
async fn on_loopback(timeout_s: f64) -> (Link, tokio::net::TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut link = hardware_link(listener.local_addr().unwrap(), timeout_s);
    link.open().await.unwrap();
    (link, listener.accept().await.unwrap().0)
}

#[tokio::test]
async fn silence_and_a_closed_link_are_different_errors() {
    let (mut link, _server) = on_loopback(0.05).await;
    let silence = link.text("A?").await;
    assert!(matches!(silence, Err(Fault::TimedOut { .. })));
    let (mut link, server) = on_loopback(60.0).await;
    drop(server);
    assert_eq!(link.text("A?").await, Err(WireError::Closed.into()));
}

#[tokio::test]
async fn what_has_already_arrived_is_read_without_a_wait() {
    let (mut link, mut server) = on_loopback(60.0).await;
    assert_eq!(link.unasked(0.0).await, Ok(Vec::new()));
    server.write_all(b"E90:00\n").await.unwrap();
    // The runtime must not get a turn in which to notice the bytes beforehand.
    std::thread::sleep(std::time::Duration::from_millis(50));
    assert_eq!(link.unasked(0.0).await.unwrap(), ["E90:00"]);
}

#[tokio::test]
async fn one_deadline_covers_a_reply_that_trickles() {
    let (mut link, mut server) = on_loopback(0.01).await;
    tokio::spawn(async move {
        let mut bytes = &b"#9999999999"[..];
        while server.write_all(bytes).await.is_ok() {
            bytes = b"x";
            tokio::time::sleep(std::time::Duration::from_millis(2)).await;
        }
    });
    let fault = link.block("A?").await;
    assert!(matches!(fault, Err(Fault::TimedOut { .. })));
}

#[tokio::test]
async fn an_endless_line_is_cut_off() {
    let (mut link, mut server) = on_loopback(60.0).await;
    tokio::spawn(async move { while server.write_all(&[b'1'; 4096]).await.is_ok() {} });
    assert!(matches!(link.text("A?").await, Err(Fault::Garbled { .. })));
}

#[tokio::test]
async fn cancelling_ends_a_wait_and_sends_nothing_more() {
    let (mut link, mut server) = on_loopback(60.0).await;
    let cancel = link.cancel.clone();
    let heard = tokio::spawn(async move {
        let mut heard = vec![server.read_u8().await.unwrap()];
        cancel.cancel();
        server.read_to_end(&mut heard).await.unwrap();
        heard
    });
    assert_eq!(link.text("A?").await, Err(Fault::Cancelled));
    assert_eq!(link.write("B").await, Err(Fault::Cancelled));
    link.close();
    assert_eq!(heard.await.unwrap(), b"A?\n");
}

/// That each command is one write, every script checks.
#[tokio::test]
async fn commands_are_not_held_back_to_share_a_segment() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let socket =
        crate::wire::hardware::socket("127.0.0.1", port, std::time::Duration::from_secs(3)).await;
    assert!(socket.unwrap().nodelay().unwrap());
}

#[tokio::test]
async fn nuls_between_replies_are_passed_over() {
    let (script, mut link) = scripted("\n").await;
    script
        .bytes("A?\n", "1\n\0")
        .bytes("B?\n", "#11\0\n\0")
        .bytes("C?\n", "3\0\n");
    assert_eq!(link.integer("A?").await, Ok(1));
    assert_eq!(link.block("B?").await, Ok(vec![0]));
    assert_eq!(link.integer("C?").await, Ok(3));
}

#[tokio::test]
async fn only_free_text_that_comes_twice_may_go_beyond_ascii() {
    let (script, mut link) = scripted("\n").await;
    for reply in [
        &b"9\xb5m\n"[..],
        b"9\xb5m\n",
        b"\xb9um\n",
        b"9um\n",
        b"9\xb5\n",
    ] {
        script.bytes("A?\n", reply);
    }
    assert_eq!(link.free_text("A?").await.unwrap(), "9µm");
    assert!(matches!(
        link.free_text("A?").await,
        Err(Fault::Garbled { .. })
    ));
    assert!(matches!(
        link.number("A?").await,
        Err(Fault::Garbled { .. })
    ));
    script
        .bytes(":SYST:ERR?\n", b"-222,\"Above 2 \xb5m\"\n")
        .lines(":SYST:ERR? -> 0");
    assert_eq!(link.take_errors().await.unwrap(), ["-222,\"Above 2 µm\""]);
}

#[tokio::test]
async fn an_empty_list_is_an_answer_in_either_form() {
    let (script, mut link) = scripted("\n").await;
    script.lines("L?;*OPC? -> ;1\nL?;*OPC? -> 1\nL?;*OPC? -> \"a,b\";1");
    for list in ["", "", "\"a,b\""] {
        assert_eq!(link.list("L?").await.unwrap(), list);
    }
}

#[tokio::test]
async fn a_query_that_a_unit_lacks_is_told_from_a_late_reply_and_not_asked_again() {
    let (script, mut link) = scripted("\n").await;
    script.lines(
        ":SILENT1?
         *IDN? -> A,B,C,D
         :SYST:ERR? -> -113
         :SYST:ERR? -> 0
         :LATE?
         *IDN? -> 7 | A,B,C,D
         :SYST:ERR? -> 0",
    );
    script.lines(&":MADE:UP? -> 0\n:SYST:ERR? -> -301\n:SYST:ERR? -> 0\n".repeat(2));
    let queries = [":SILENT1?", ":SILENT2?", ":LATE?", ":MADE:UP?"];
    for (query, answer) in queries.into_iter().zip([None, None, Some(7), None]) {
        assert_eq!(link.ask_if_known(query, reply::integer).await, Ok(answer));
    }
    script.is_over();
}

/// With the listener's queue full, the next connection waits.
#[tokio::test]
async fn the_time_out_covers_connecting() {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let listener = socket.listen(0).unwrap();
    let address = listener.local_addr().unwrap();
    let _queued = std::net::TcpStream::connect(address).unwrap();
    tokio::spawn(async move {
        tokio::time::sleep(std::time::Duration::from_secs_f64(DEFAULT_TIMEOUT_S + 0.5)).await;
        while listener.accept().await.is_ok() {}
    });
    assert_eq!(hardware_link(address, 60.0).open().await, Ok(()));
}

#[test]
fn a_serial_port_is_opened_with_dtr_raised() {
    let port = crate::wire::hardware::serial_port("COM3", 115_200);
    assert!(format!("{port:?}").contains("dtr_on_open: Some(true)"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_block_comes_through_and_any_bytes_end_in_an_answer_or_a_fault(data: Vec<u8>) {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(async {
            let (script, mut link) = scripted("\n").await;
            script.bytes("A?\n", block(data.clone())).bytes("B?\n", &data);
            assert_eq!(link.block("A?").await.as_ref(), Ok(&data));
            if let Ok(line) = link.text("B?").await {
                assert!(!line.contains(|c: char| c.is_control() && c != '\t'));
            }
        });
    }
}
