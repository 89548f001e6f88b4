//! Pairing over real TLS.

use dso_driver::prelude::link::pairing::Error;
use dso_driver::prelude::{PairingConfig, PairingError};
use dso_driver::runtime::Runtime;
use dso_driver::{PairingAttempt, PairingListener};
use futures_lite::future::zip;

use crate::support::ANY_PORT;

suite! {
    on each:
    two_devices_get_one_code_and_one_secret,
    a_refusal_is_seen_at_once_and_there_is_no_second_attempt,
    a_relay_in_the_middle_yields_different_codes,
}

async fn listen<R: Runtime>() -> PairingListener<R> {
    let mut config = PairingConfig::default();
    (config.listen, config.advertise) = (Some(ANY_PORT.into()), false);
    PairingListener::bind(config).await.unwrap()
}

/// The client's side, and then the server's. Both are on the test's own runtime.
async fn meet<R: Runtime>(listener: PairingListener<R>) -> [PairingAttempt<R>; 2] {
    <[_; 2]>::from(zip(PairingAttempt::connect(listener.address()), listener.accept()).await).map(Result::unwrap)
}

async fn two_devices_get_one_code_and_one_secret<R: Runtime>() {
    let [client, server] = meet(listen::<R>().await).await;
    assert_eq!(client.code(), server.code());
    let [one, other] = <[_; 2]>::from(zip(client.agree("phone"), server.agree("laptop")).await).map(Result::unwrap);
    assert_eq!((&*one.name, &*other.name, one.secret), ("laptop", "phone", other.secret));
}

async fn a_refusal_is_seen_at_once_and_there_is_no_second_attempt<R: Runtime>() {
    let listener = listen::<R>().await;
    let address = listener.address();
    let [mut client, server] = meet(listener).await;
    assert_eq!(PairingAttempt::<R>::connect(address).await.unwrap_err().to_string(), "the connection was refused");
    drop(server);
    assert_eq!(client.failed().await, PairingError::Exchange(Error::Refused));
    assert_eq!(client.agree("phone").await, Err(Error::Refused.into()));
}

/// The relay's two halves have one chance in a million of one code, so it gets two tries.
async fn a_relay_in_the_middle_yields_different_codes<R: Runtime>() {
    let mut codes = Vec::new();
    for _ in 0..2 {
        let ([phone, _front], [_back, laptop]) = zip(meet(listen::<R>().await), meet(listen::<R>().await)).await;
        codes.push([phone.code(), laptop.code()]);
    }
    assert!(codes.iter().any(|[phone, laptop]| phone != laptop), "{codes:?}");
}
