"""The names that Thalweg provides, and how to tell those that are IMSL's."""

from . import other_routines


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _with_twins(singles: frozenset[str]) -> frozenset[str]:
    return singles | {"D" + name for name in singles}


_OTHER_SUBROUTINES = _words(other_routines.OTHER_SUBROUTINES)
_OTHER_FUNCTIONS = _words(other_routines.OTHER_FUNCTIONS)
_OTHER_MODULES = _words(other_routines.OTHER_MODULES)

_TWIN_SUBROUTINES = _words("""
    UVMIF UVMID UVMGS UMINF UMING UMIDH UMIAH UMCGF UMCGG UMPOL UNLSF UNLSJ BCONF BCONG BCODH BCOAH
    BCPOL BCLSF BCLSJ BCNLS DLPRS SLPRS QPROG LCONF LCONG CDGRD FDGRD FDHES GDHES FDJAC CHGRD CHHES
    CHJAC GGUES U2INF U2ING U2IDH U2IAH U2CGF U2CGG U2POL U2LSF U2LSJ B2ONF B2ONG B2ODH B2OAH B2POL
    B2LSF B2LSJ B2NLS D2PRS S2PRS Q2ROG L2ONF L2ONG F2HES G2HES F2JAC C2GRD C2HES C2JAC G2UES U4INF
    U4LSF B7NLS S5PRS WRRRN LINRG RNUN RNNOR SVRGN NCONF NCONG N2ONF N2ONG RNLIN NEQNF NEQNJ NEQBF
    NEQBJ N4QBJ ZBREN ZREAL LSLRG LSARG LFTRG LFCRG LFSRG LFDRG LSLDS LSADS LINDS LFTDS LFSDS LFDDS
    CHFAC LINRT LSQRR LSVRR LSGRR MRRRR MXTYF MXTXF TRNRR MURRV EVCSF EVLSF EVCRG EVLRG RNNOA RNEXP
    RNGAM RNCHI RNBET RNMVN QDAG QDAGS QDAGI QDNG GQRUL CSINT CSDEC CSAKM CSPER CSIEZ WRRRL WRCRN
    SVRGP
""")
_TWIN_FUNCTIONS = _words("""
    GAMMA GAMR GAMI BETA BETAI ERF ERFC BSJ0 BSJ1 BSI0 BSI1 BSK0 BSK1 CHIDF CHIIN TDF TIN FDF GAMDF
    BETDF BNRDF RNUNF RNNOF CSVAL CSDER CSITG QDVAL CONST
""")
#: Those whose double-precision form has a name of its own.
_RENAMED = {
    "AMACH": "DMACH", "ANORDF": "DNORDF", "ANORIN": "DNORIN", "ALNGAM": "DLNGAM", "SSUM": "DSUM",
    "SSET": "DSET",
}  # fmt: skip
#: Those with one precision and a specific; with no specific; and with no module.
_SINGLES = _words("WRIRN SVIGN ISET RNOPT RNMTN RNUND RNPER CPSEC TDATE TIMDY")
_PLAIN = _words("ERSET IERCD N1RTY UMACH IMACH IWKIN RNSET RNGET")
_BARE = _words("ZXMIN ZXSSQ ZXCGR ZXMWD ZXGSN B10LS DB10LS B11LS DB11LS")

_TWINS = _TWIN_SUBROUTINES | _TWIN_FUNCTIONS
EXTERNALS = _with_twins(_TWINS) | {*_RENAMED, *_RENAMED.values()} | _SINGLES | _PLAIN | _BARE

_BOTH = _TWINS | {*_RENAMED, "NNLPF", "NNLPG", "TRAN"}
#: What the modules NAME_INT give.
GENERICS = frozenset(
    [prefix + name for name in _BOTH for prefix in ("", "S_", "D_")]
    + [prefix + name for name in _SINGLES for prefix in ("", "S_")]
    + ["DENSE_LP", "D_DENSE_LP"]
)

_BLAS_FUNCTIONS = _words("""
    SDOT DDOT DSDOT SDSDOT CDOTU ZDOTU CDOTC ZDOTC SNRM2 DNRM2 SASUM DASUM SCNRM2 DZNRM2 SCASUM
    DZASUM ISAMAX IDAMAX ICAMAX IZAMAX
""")
_BLAS_STEMS = {
    "SDCZ": "SCAL AXPY COPY SWAP GEMV GBMV GEMM SYMM SYRK SYR2K TRMV TBMV TPMV TRMM TRSV TBSV TPSV "
    "TRSM",
    "SD": "ROT ROTG ROTM ROTMG GER SYR SPR SYMV SBMV SPMV SYR2 SPR2",
    "CZ": "GERU GERC HER HPR HEMM HERK HER2K HEMV HBMV HPMV HER2 HPR2",
}
BLAS = _BLAS_FUNCTIONS | {"CSSCAL", "ZDSCAL"}
BLAS |= {t + stem for types, stems in _BLAS_STEMS.items() for t in types for stem in stems.split()}

_UMBRELLAS = _words(
    "NUMERICAL_LIBRARIES MSIMSL MSIMSLMS MSIMSLMD DFIMSL IMSLF77 IMSL IMSLF90 IMSL_LIBRARIES"
)
_WITH_MODULE = _BOTH | _SINGLES | _PLAIN | BLAS | {"DENSE_LP", "DMACH", "DSET", "DSUM"}
MODULES = _UMBRELLAS | {name + "_INT" for name in _WITH_MODULE}
INCLUDES = frozenset(
    f"link_{name}.h"
    for name in _words("""
        fnl_shared fnl_static fnl_hpc fnl_shared_imsl fnl_static_imsl fnl_static_hpc fnl_shared_hpc
        f90_static f90_dll f90_dll_smp f90_static_smp
    """)
)

#: A program reaches IMSL's functions of these names only by EXTERNAL or a module.
INTRINSIC_FUNCTIONS = _words("GAMMA DGAMMA ERF DERF ERFC DERFC")
INTRINSIC_SUBROUTINES = _words("""
    CPU_TIME DATE_AND_TIME SYSTEM_CLOCK RANDOM_NUMBER RANDOM_SEED RANDOM_INIT MVBITS MOVE_ALLOC
    GET_COMMAND GET_COMMAND_ARGUMENT GET_ENVIRONMENT_VARIABLE EXECUTE_COMMAND_LINE C_F_POINTER
    C_F_PROCPOINTER EXIT ABORT FLUSH GETARG GETENV GETCWD CHDIR SYSTEM SLEEP SRAND ETIME DTIME FDATE
    IDATE ITIME SECOND UNLINK RENAME
""")

_FUNCTIONS = _with_twins(_TWIN_FUNCTIONS | _OTHER_FUNCTIONS) | _BLAS_FUNCTIONS
_FUNCTIONS |= {*_RENAMED, *_RENAMED.values(), "IERCD", "N1RTY", "IMACH", "CPSEC"} - {"SSET", "DSET"}
_KNOWN = EXTERNALS | _BOTH | _OTHER_SUBROUTINES | _OTHER_FUNCTIONS | {"DENSE_LP"}
#: A workspace form has a digit for the second letter of its routine's name.
_SKELETONS = {name[0] + name[2:] for name in _KNOWN if len(name) >= 4}


def is_function(name: str) -> bool:
    """Tell whether IMSL or the BLAS has a function of this name."""
    return _generic(name) in _FUNCTIONS


def is_imsl_routine(name: str) -> bool:
    forms = {_generic(name), name.removeprefix("D")}
    return any(
        form in _KNOWN or (form[1:2].isdigit() and form[0] + form[2:] in _SKELETONS)
        for form in forms
    )


def is_imsl_module(name: str) -> bool:
    stem = name.removesuffix("_INT")
    is_routines = stem != name and (stem in BLAS or is_imsl_routine(stem))
    return is_routines or name in _UMBRELLAS or name in _OTHER_MODULES


def may_export(module: str, name: str) -> bool:
    """Tell whether this is one of IMSL's modules, and could supply the name."""
    stem = module.removesuffix("_INT")
    return module in _UMBRELLAS or (stem != module and stem in (_generic(name), name[1:]))


def _generic(name: str) -> str:
    return name[2:] if name.startswith(("S_", "D_")) else name
