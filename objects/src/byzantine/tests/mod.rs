mod schedules;
mod scripts;

use super::*;

fn signed(readers: usize) -> Register<u64> {
    signed_register(0, readers, &Key::from_bytes(&[7; 32]), |value: &u64| {
        value.to_le_bytes().into()
    })
    .unwrap()
}
