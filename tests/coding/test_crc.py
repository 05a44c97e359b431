import binascii

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachecast.coding.crc import GENERATORS, MAX_CRC_BITS, Crc
from cachecast.phy.kernels.tile import slice_bits, unslice_bits


def remainder(value, generator):
    while value.bit_length() >= generator.bit_length():
        value ^= generator << (value.bit_length() - generator.bit_length())
    return value


def as_integer(bits):
    return int("0" + "".join(map(str, bits)), 2)


def attached(messages, crc_bits):
    checked = slice_bits(np.pad(messages, ((0, 0), (0, crc_bits)), constant_values=1))
    Crc(messages.shape[1], crc_bits).attach(checked)
    return checked


@pytest.mark.kernel
@given(st.integers(0, 70), st.integers(0, MAX_CRC_BITS), st.integers(0, 99))
def test_the_check_is_the_remainder_of_long_division(bits, crc_bits, seed):
    messages = np.random.default_rng(seed).integers(0, 2, (40, bits))
    for message, word in zip(messages, unslice_bits(attached(messages, crc_bits)), strict=False):
        assert (word[:bits] == message).all()
        expected = remainder(as_integer(message) << crc_bits, GENERATORS[crc_bits])
        assert as_integer(word[bits:]) == expected


def test_32_bits_are_ethernets_crc_without_its_preset_and_inversion():
    text = b"123456789"
    message = np.unpackbits(np.frombuffer(text, np.uint8), bitorder="little")
    check = unslice_bits(attached(message[None], 32))[0, -32:]
    assert as_integer(check[::-1]) == binascii.crc32(text) ^ binascii.crc32(bytes(len(text)))


@pytest.mark.kernel
@pytest.mark.parametrize("crc_bits", [1, 6, 11, 32])
def test_exactly_the_frames_with_a_burst_fail(crc_bits):
    random = np.random.default_rng(crc_bits)
    checked = attached(random.integers(0, 2, (64, 50)), crc_bits)
    bursts = random.integers(0, 2**32, (2, crc_bits), dtype=np.uint32) & np.uint32(0x0F0FFF00)
    checked[:, 20 : 20 + crc_bits] ^= bursts
    syndromes = np.bitwise_xor.reduce(unslice_bits(checked) * Crc(50, crc_bits).syndromes, axis=1)
    assert ((syndromes != 0) == unslice_bits(bursts).any(axis=1)).all()


@pytest.mark.parametrize("degree", range(1, MAX_CRC_BITS + 1))
def test_generators_are_primitive(degree):
    generator, order = GENERATORS[degree], 2**degree - 1

    def power_of_x(exponent):
        value = 1
        for digit in f"{exponent:b}":
            squared = int("0".join(f"{value:b}"), 2)
            value = remainder(squared << int(digit), generator)
        return value

    small = [d for d in range(1, int(order**0.5) + 1) if order % d == 0]
    divisors = {*small, *(order // d for d in small)}
    assert generator.bit_length() == degree + 1
    assert [d for d in divisors if power_of_x(d) == 1] == [order]
