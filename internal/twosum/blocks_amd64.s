//go:build !purego

#include "textflag.h"

// Each message has its state in two registers, as the SHA instructions want it,
// its last sixteen words in four, and one to work in.
#define ABEF_A X1
#define CDGH_A X2
#define ABEF_B X3
#define CDGH_B X4
#define WORK_A X5
#define WORK_B X6
#define SWAP   X15

// ROUNDS does four rounds of both messages, whose next words are in a and b.
// SHA256RNDS2 takes its words from X0.
#define ROUNDS(n, a, b) \
	MOVOU       (16*n)(AX), WORK_A    \
	MOVO        WORK_A, WORK_B        \
	PADDL       a, WORK_A             \
	PADDL       b, WORK_B             \
	MOVO        WORK_A, X0            \
	SHA256RNDS2 X0, ABEF_A, CDGH_A    \
	MOVO        WORK_B, X0            \
	SHA256RNDS2 X0, ABEF_B, CDGH_B    \
	PSHUFD      $0x0e, WORK_A, X0     \
	SHA256RNDS2 X0, CDGH_A, ABEF_A    \
	PSHUFD      $0x0e, WORK_B, X0     \
	SHA256RNDS2 X0, CDGH_B, ABEF_B

// EXPAND replaces the oldest four words, in w0, with the next four.
#define EXPAND(w0, w1, w2, w3, work) \
	SHA256MSG1 w1, w0       \
	MOVO       w3, work     \
	PALIGNR    $4, w2, work \
	PADDL      work, w0     \
	SHA256MSG2 w3, w0

#define STEP(n, a0, a1, a2, a3, b0, b1, b2, b3) \
	ROUNDS(n, a0, b0)              \
	EXPAND(a0, a1, a2, a3, WORK_A) \
	EXPAND(b0, b1, b2, b3, WORK_B)

#define SIXTEEN(n) \
	STEP((n+0), X7, X8, X9, X10, X11, X12, X13, X14) \
	STEP((n+1), X8, X9, X10, X7, X12, X13, X14, X11) \
	STEP((n+2), X9, X10, X7, X8, X13, X14, X11, X12) \
	STEP((n+3), X10, X7, X8, X9, X14, X11, X12, X13)

#define READ(offset, a, b) \
	MOVOU  offset(SI), a \
	MOVOU  offset(DI), b \
	PSHUFB SWAP, a       \
	PSHUFB SWAP, b

#define LOAD_STATE(offset, abef, cdgh) \
	MOVOU      offset(BX), X0        \
	MOVOU      (offset+16)(BX), abef \
	MOVO       abef, cdgh            \
	PUNPCKLQDQ X0, abef              \
	PUNPCKHQDQ X0, cdgh              \
	PSHUFD     $0xb1, abef, abef     \
	PSHUFD     $0xb1, cdgh, cdgh

#define STORE_STATE(offset, abef, cdgh) \
	PSHUFD     $0xb1, abef, abef \
	PSHUFD     $0xb1, cdgh, cdgh \
	MOVO       abef, X0          \
	PUNPCKHQDQ cdgh, X0          \
	PUNPCKLQDQ cdgh, abef        \
	MOVOU      X0, offset(BX)    \
	MOVOU      abef, (offset+16)(BX)

#define ADD_SAVED(offset, register) \
	MOVOU offset(SP), X0 \
	PADDL X0, register

// func blocks(s *states, a, b *byte, size int)
TEXT ·blocks(SB), NOSPLIT, $64-32
	MOVQ  s+0(FP), BX
	MOVQ  a+8(FP), SI
	MOVQ  b+16(FP), DI
	MOVQ  size+24(FP), CX
	LEAQ  constants<>(SB), AX
	MOVOU byteSwap<>(SB), SWAP
	LOAD_STATE(0, ABEF_A, CDGH_A)
	LOAD_STATE(32, ABEF_B, CDGH_B)

block:
	MOVOU      ABEF_A, 0(SP)
	MOVOU      CDGH_A, 16(SP)
	MOVOU      ABEF_B, 32(SP)
	MOVOU      CDGH_B, 48(SP)
	PREFETCHT0 1024(SI)
	PREFETCHT0 1024(DI)
	READ(0, X7, X11)
	READ(16, X8, X12)
	READ(32, X9, X13)
	READ(48, X10, X14)
	SIXTEEN(0)
	SIXTEEN(4)
	SIXTEEN(8)
	ROUNDS(12, X7, X11)
	ROUNDS(13, X8, X12)
	ROUNDS(14, X9, X13)
	ROUNDS(15, X10, X14)
	ADD_SAVED(0, ABEF_A)
	ADD_SAVED(16, CDGH_A)
	ADD_SAVED(32, ABEF_B)
	ADD_SAVED(48, CDGH_B)
	ADDQ       $64, SI
	ADDQ       $64, DI
	SUBQ       $64, CX
	JNZ        block

	STORE_STATE(0, ABEF_A, CDGH_A)
	STORE_STATE(32, ABEF_B, CDGH_B)
	RET

// func hasSHA() bool
TEXT ·hasSHA(SB), NOSPLIT, $0-1
	MOVB  $0, ret+0(FP)
	XORL  AX, AX
	CPUID
	CMPL  AX, $7
	JB    done
	MOVL  $7, AX
	XORL  CX, CX
	CPUID
	BTL   $29, BX
	SETCS ret+0(FP)

done:
	RET

DATA byteSwap<>+0(SB)/8, $0x0405060700010203
DATA byteSwap<>+8(SB)/8, $0x0c0d0e0f08090a0b
GLOBL byteSwap<>(SB), RODATA|NOPTR, $16

// FIPS 180-4, section 4.2.2, two words to a line with the first in the low half.
DATA constants<>+0(SB)/8, $0x71374491428a2f98
DATA constants<>+8(SB)/8, $0xe9b5dba5b5c0fbcf
DATA constants<>+16(SB)/8, $0x59f111f13956c25b
DATA constants<>+24(SB)/8, $0xab1c5ed5923f82a4
DATA constants<>+32(SB)/8, $0x12835b01d807aa98
DATA constants<>+40(SB)/8, $0x550c7dc3243185be
DATA constants<>+48(SB)/8, $0x80deb1fe72be5d74
DATA constants<>+56(SB)/8, $0xc19bf1749bdc06a7
DATA constants<>+64(SB)/8, $0xefbe4786e49b69c1
DATA constants<>+72(SB)/8, $0x240ca1cc0fc19dc6
DATA constants<>+80(SB)/8, $0x4a7484aa2de92c6f
DATA constants<>+88(SB)/8, $0x76f988da5cb0a9dc
DATA constants<>+96(SB)/8, $0xa831c66d983e5152
DATA constants<>+104(SB)/8, $0xbf597fc7b00327c8
DATA constants<>+112(SB)/8, $0xd5a79147c6e00bf3
DATA constants<>+120(SB)/8, $0x1429296706ca6351
DATA constants<>+128(SB)/8, $0x2e1b213827b70a85
DATA constants<>+136(SB)/8, $0x53380d134d2c6dfc
DATA constants<>+144(SB)/8, $0x766a0abb650a7354
DATA constants<>+152(SB)/8, $0x92722c8581c2c92e
DATA constants<>+160(SB)/8, $0xa81a664ba2bfe8a1
DATA constants<>+168(SB)/8, $0xc76c51a3c24b8b70
DATA constants<>+176(SB)/8, $0xd6990624d192e819
DATA constants<>+184(SB)/8, $0x106aa070f40e3585
DATA constants<>+192(SB)/8, $0x1e376c0819a4c116
DATA constants<>+200(SB)/8, $0x34b0bcb52748774c
DATA constants<>+208(SB)/8, $0x4ed8aa4a391c0cb3
DATA constants<>+216(SB)/8, $0x682e6ff35b9cca4f
DATA constants<>+224(SB)/8, $0x78a5636f748f82ee
DATA constants<>+232(SB)/8, $0x8cc7020884c87814
DATA constants<>+240(SB)/8, $0xa4506ceb90befffa
DATA constants<>+248(SB)/8, $0xc67178f2bef9a3f7
GLOBL constants<>(SB), RODATA|NOPTR, $256
