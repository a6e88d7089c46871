"""Fast reading and writing of large text tables: splitting into fields, hashing them, and converting numbers."""

import numpy as np
from jaxtyping import Float, Int, UInt8, UInt64

from asrfeat.kernels.cpu.threads import kernel

Bytes = UInt8[np.ndarray, " bytes"]
Places = Int[np.ndarray, " fields"]
TAB, NEWLINE, RETURN, SPACE, PLUS, COMMA, MINUS, POINT, ZERO = b"\t\n\r +,-.0"
DECIMALS = 7


@kernel
def split(text: Bytes) -> tuple[Places, Places, UInt64[np.ndarray, " fields"], Places, int]:
    """The start, end, hash and line of each run between ASCII white space, and the number of line ends."""
    most_fields = len(text) // 2 + 1
    start = np.empty(most_fields, np.int32)
    end = np.empty(most_fields, np.int32)
    lines = np.empty(most_fields, np.int32)
    hashes = np.empty(most_fields, np.uint64)
    count = 0
    line = 0
    inside = False
    for at, byte in enumerate(text):
        if byte == SPACE or TAB <= byte <= RETURN:
            inside = False
            line += byte == NEWLINE or (byte == RETURN and (at + 1 == len(text) or text[at + 1] != NEWLINE))
            continue
        if not inside:
            start[count] = at
            lines[count] = line
            hashes[count] = 0x9E3779B97F4A7C15
            count += 1
            inside = True
        mixed = (hashes[count - 1] ^ np.uint64(byte)) * np.uint64(0xBF58476D1CE4E5B9)
        end[count - 1] = at + 1
        hashes[count - 1] = mixed ^ (mixed >> np.uint64(29))
    return start[:count], end[:count], hashes[:count], lines[:count], line


@kernel
def look_up(
    keys: UInt64[np.ndarray, " keys"], values: Int[np.ndarray, " keys"], hashes: UInt64[np.ndarray, " fields"]
) -> Int[np.ndarray, " fields"]:
    """The value of each hash among the keys, or -1. The keys go into a hash table with linear probing."""
    mask = (4 << int(np.log2(len(keys) + 1))) - 1
    slots = np.full(mask + 1, -1, np.int32)
    found = np.full(len(hashes), -1, np.int32)
    for index, key in enumerate(keys):
        at = np.int64(key) & mask
        while slots[at] >= 0:
            at = (at + 1) & mask
        slots[at] = index
    for field, key in enumerate(hashes):
        at = np.int64(key) & mask
        while slots[at] >= 0 and keys[slots[at]] != key:
            at = (at + 1) & mask
        if slots[at] >= 0:
            found[field] = values[slots[at]]
    return found


@kernel
def decimals(text: Bytes, start: Places, end: Places) -> Float[np.ndarray, " fields"]:
    """Each field as a number, with a decimal point or comma and perhaps an exponent. Anything else gives NaN."""
    values = np.full(len(start), np.nan)
    for field in range(len(start)):
        mantissa = 0.0
        number = 0.0  # the digits read so far, of the mantissa or of the exponent
        sign = 1.0
        digits = 0
        places = -1  # digits after the decimal point, or -1 before it
        in_exponent = False
        for at in range(start[field], end[field]):
            byte = text[at]
            if ZERO <= byte <= ZERO + 9:
                number = 10 * number + (byte - ZERO)
                digits += 1
                places += places >= 0 and not in_exponent
            elif byte in (PLUS, MINUS) and (at == start[field] or text[at - 1] | 32 == ord("e")):
                sign = -1.0 if byte == MINUS else 1.0
            elif byte in (POINT, COMMA) and places < 0 and not in_exponent:
                places = 0
            elif byte | 32 == ord("e") and digits and not in_exponent:
                mantissa = sign * number
                number = 0.0
                sign = 1.0
                digits = 0
                in_exponent = True
            else:
                digits = 0
                break
        if digits:
            mantissa, exponent = (mantissa, sign * number) if in_exponent else (sign * number, 0.0)
            values[field] = mantissa / 10.0 ** (max(places, 0) - exponent)
    return values


@kernel
def table_lines(
    before: Float[np.ndarray, " rows"],
    words: Int[np.ndarray, "rows order"],
    after: Float[np.ndarray, " rows"],
    spellings: Bytes,
    first: Int[np.ndarray, " words+1"],
) -> Bytes:
    """Lines of `number<TAB>words[<TAB>number]`, for numbers under 1,000 in size. A zero after the words is left out."""
    size = len(words) * 2 * (DECIMALS + 8)
    for word in words.ravel():
        size += first[word + 1] - first[word] + 1
    text = np.empty(size, np.uint8)
    at = 0
    for row in range(len(words)):
        for column, value in enumerate((before[row], after[row])):
            for place in range(words.shape[1] * column):
                text[at] = SPACE if place else TAB
                at += 1
                for byte in spellings[first[words[row, place]] : first[words[row, place] + 1]]:
                    text[at] = byte
                    at += 1
            scaled = round(abs(value) * 10**DECIMALS)
            if column and not scaled:
                break
            if column:
                text[at] = TAB
                at += 1
            if value < 0 and scaled:
                text[at] = MINUS
                at += 1
            width = DECIMALS + 2 + (scaled >= 10 ** (DECIMALS + 1)) + (scaled >= 10 ** (DECIMALS + 2))
            for back in range(width):
                if back == DECIMALS:
                    text[at + width - 1 - back] = POINT
                else:
                    text[at + width - 1 - back] = ZERO + scaled % 10
                    scaled = scaled // 10
            at += width
        text[at] = NEWLINE
        at += 1
    return text[:at]
