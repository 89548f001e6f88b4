//! Any bytes as a zone file, and each of its lines as a record. After each form feed comes a file that `$INCLUDE` finds
//! under the name `1`, `2` and so on.

#![no_main]

use std::io::ErrorKind;
use std::path::Path;

use dso_core::wire::Message;
use dso_core::{Question, Transport};
use dso_fuzz::check::{exact, printable, reloads};
use dso_zone::text::{Line, Selector, parse_record};
use dso_zone::{Access, Caller, Catalog, Limits, Zone, ZoneFile};

const TOP: &str = "example.com.zone";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let files: Vec<_> = input.split(|&byte| byte == b'\x0C').collect();
    let read = |path: &Path| {
        let number = if path == TOP { Some(0) } else { path.to_str().and_then(|name| name.parse().ok()) };
        number.and_then(|number| files.get(number)).map(|file| file.to_vec()).ok_or(ErrorKind::NotFound.into())
    };
    let mut limits = Limits::default();
    (limits.records, limits.bytes, limits.include_depth) = (64, 8000, 3);
    match ZoneFile::new(TOP).with_limits(limits).load(read) {
        Ok(loaded) => {
            assert!(loaded.warnings.iter().all(|warning| !warning.is_error()));
            loaded.warnings.iter().for_each(|warning| printable(&warning.to_string()));
            let size: usize = exact(&loaded.zone.records().collect::<Vec<_>>()).iter().map(Vec::len).sum();
            assert!(loaded.zone.record_count() as u64 <= limits.records && size as u64 <= limits.bytes);
            reloads(&loaded.zone);
            check_answers(loaded.zone);
        }
        Err(error) => {
            assert!(error.diagnostics().iter().any(|diagnostic| diagnostic.is_error()));
            error.diagnostics().iter().for_each(|diagnostic| printable(&diagnostic.to_string()));
        }
    }
    String::from_utf8_lossy(input).lines().for_each(check_line);
});

fn check_line(line: &str) {
    match parse_record(line, 300) {
        Ok(record) => {
            assert_eq!(exact([&parse_record(&Line(&record).to_string(), 0).unwrap()]), exact([&record]));
            assert_eq!(line.parse::<Selector>().unwrap().name(), record.name());
        }
        Err(error) => printable(&error.to_string()),
    }
}

fn check_answers(zone: Zone) {
    let records: Vec<_> = zone.records().collect();
    let catalog = Catalog::new([zone], Access::default()).unwrap();
    for record in records {
        for name in record.name().child("x").into_iter().chain([record.name().clone()]) {
            let query = Message::query(1, Question::new(name, record.rtype()));
            let reply =
                catalog.answer(&query.encode().unwrap(), &Caller::new([192, 0, 2, 1].into(), Transport::Udp), 0);
            let response = reply.response.unwrap();
            assert!(response.len() <= query.datagram_limit());
            assert_eq!(Message::decode(&response).unwrap().questions, query.questions);
        }
    }
}
