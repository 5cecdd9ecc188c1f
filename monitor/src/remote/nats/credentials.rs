//! The files that `nsc` and `nk` write.

use std::io;

use async_nats::ConnectOptions;

/// Signs in with the seed of a user's NKey in `file`, and with the JWT if there is one.
///
/// Each is a line of its own, and all other lines are decoration.
pub(super) fn sign_in(options: ConnectOptions, file: &str) -> io::Result<ConnectOptions> {
    let word = |start| {
        let mut lines = file.trim_start_matches('\u{feff}').lines().map(str::trim);
        lines.find(|line| line.starts_with(start) && !line.contains(' '))
    };
    let seed = word("SU").ok_or_else(|| io::Error::other("it has no seed of a user's NKey"))?;
    match word("eyJ") {
        // The client's parser wants rules around both, and a line end after the last.
        Some(jwt) => {
            options.credentials(&[jwt, seed].map(|it| format!("------\n{it}\n------\n")).concat())
        }
        None => Ok(options.nkey(seed.to_owned())),
    }
}

#[test]
fn a_seed_is_found_however_it_is_decorated() {
    let seed = "SUAAAAICAMCAKBQHBAEQUCYMBUHA6EARCIJRIFIWC4MBSGQ3DQOR4H776Y";
    let decorated =
        format!("-----BEGIN USER NKEY SEED-----\n{seed}\n------END USER NKEY SEED------");
    let jwt = "-----BEGIN NATS USER JWT-----\neyJ0.eyJ1.c2ln\n------END NATS USER JWT------";
    let creds = format!("{jwt}\n\n*** IMPORTANT ***\nSUCH SEEDS ARE SECRET\n\n{decorated}");
    for file in [seed, &decorated, &creds, &format!("{creds}\n"), &creds.replace('\n', " \r\n")] {
        assert!(sign_in(ConnectOptions::new(), file).is_ok(), "{file}");
    }
    for file in ["", jwt, &creds.replace(seed, "SUBTLYWRONG")] {
        assert!(sign_in(ConnectOptions::new(), file).is_err(), "{file}");
    }
}
