//! The limits of UDP: LLQs, and the size of an answer.

use dso_tests::llq::{Llq, NO_SUCH_LLQ, REFRESH, SERV_FULL, SETUP, option};
use dso_tests::wire::{question, rr};
use dso_tokio::dso_core::wire::{Flags, Message};

use crate::peer::{Datagrams, Stream, query};
use crate::{Trial, blob, texts};

/// Asks for `count` LLQs, and says how many were granted. The others must be told when to come back.
fn granted(client: &Datagrams, count: usize) -> usize {
    let outcomes = (0..count).map(|number| client.establish(&format!("n{number} A")));
    let refused = outcomes.filter(|outcome| outcome.error != 0);
    count - refused.inspect(|refusal| assert_eq!((refusal.error, refusal.lease), (SERV_FULL, 60))).count()
}

#[test]
fn llqs_are_limited_for_each_address_and_in_all() {
    let trial = Trial::new("--limit llqs=1100");
    let [first, second] = [2, 3].map(|host| Datagrams::new(&trial.server, host));
    assert_eq!(granted(&first, 1030), 1024);
    trial.logged("the limit on LLQs from one address");
    assert_eq!(granted(&second, 100), 76);
    assert!(trial.server.process.log_with("127.0.0.3").ends_with("reached the limit on LLQs"));

    trial.replace([rr("n0 A 192.0.2.1")]);
    assert_eq!(first.event().changes(), ["+n0 A 192.0.2.1"]);
    trial.is_unharmed();
}

#[test]
fn the_oldest_half_open_llq_gives_way_and_an_established_one_never() {
    let trial = Trial::new("--limit llq-setups=100 --threads 1");
    let [established, slow] = [2, 3].map(|host| Datagrams::new(&trial.server, host));
    assert_eq!(granted(&established, 1), 1);
    let challenge = slow.llq("www A", option(SETUP, 0, 600));
    for host in 1000..3000 {
        let request = Llq::request(1, &[("www A", option(SETUP, 0, 600))]).wire();
        let reply = Datagrams::new(&trial.server, host).exchange(&request);
        assert!(reply.len() <= request.len() && Llq::read(&reply).options[0].error == 0);
    }
    trial.logged("the limit on half-open LLQs");
    assert_eq!(slow.llq("www A", challenge).error, NO_SUCH_LLQ);
    assert_eq!(granted(&slow, 1), 1);

    trial.replace([rr("n0 A 192.0.2.1")]);
    assert_eq!(established.event().changes(), ["+n0 A 192.0.2.1"]);
    trial.is_unharmed();
}

#[test]
fn an_llq_that_acknowledges_nothing_is_dropped_at_its_backlog() {
    let trial = Trial::new("--limit backlog-per-llq=16KiB");
    let [silent, reader] = [2, 3].map(|host| Datagrams::new(&trial.server, host));
    let [silent_id, reader_id] = [&silent, &reader].map(|client| client.establish("busy TYPE65280").id);
    for number in 0..30 {
        let record = blob("busy", number, 400);
        trial.replace([record.clone()]);
        while reader.event().answers[0] != record {}
    }
    trial.logged("the limit on unsent changes for one LLQ");
    assert_eq!(silent.llq("busy TYPE65280", option(REFRESH, silent_id, 600)).error, NO_SUCH_LLQ);
    assert_eq!(reader.llq("busy TYPE65280", option(REFRESH, reader_id, 600)).error, 0);
    trial.is_unharmed();
}

#[test]
fn no_datagram_is_above_the_limit_whatever_the_client_offers() {
    for (flags, limit, fitting) in [("", 1232, 4), ("--limit udp-answer=600", 600, 2)] {
        let trial = Trial::with("", &(texts("fits", fitting) + &texts("large", fitting + 1)), flags);
        let client = Datagrams::new(&trial.server, 2);
        let ask = |wire: Vec<u8>| {
            let mut request = Message::decode(&wire).unwrap();
            request.edns.as_mut().unwrap().payload_size = u16::MAX;
            let response = client.exchange(&request.encode().unwrap());
            assert!(response.len() <= limit, "{} bytes", response.len());
            let response = Message::decode(&response).unwrap();
            assert_eq!(response.questions, request.questions);
            (response.answers.len(), response.header.flags.contains(Flags::TC))
        };
        assert_eq!([query("fits TXT"), query("large TXT")].map(ask), [(fitting, false), (0, true)]);
        let whole = Stream::plain(trial.server.dns, 2).unwrap().exchange(&query("large TXT")).unwrap();
        assert_eq!(Message::decode(&whole).unwrap().answers.len(), fitting + 1);

        // What does not fit the first answers of an LLQ follows as an event.
        let challenge = client.llq("large TXT", option(SETUP, 0, 600));
        assert_eq!(ask(Llq::request(2, &[("large TXT", challenge)]).wire()), (fitting, false));
        let event = client.event();
        assert_eq!((event.questions, event.answers.len()), (vec![question("large TXT")], 1));
        trial.is_unharmed();
    }
}
