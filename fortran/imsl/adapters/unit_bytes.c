/* The bytes of the file on a Fortran unit, without its record structure. gfortran's library loops
 * forever on a record whose marker is damaged, and the file may have no name to be opened by. */
#define _XOPEN_SOURCE 700
#include <stdint.h>

#if defined(WITH_GFORTRAN) && (defined(__unix__) || defined(__APPLE__))
#include <errno.h>
#include <unistd.h>

/* The intrinsic function FNUM, which standard Fortran does not have. */
int32_t _gfortran_fnum_i4(int32_t *unit);

/* Return how many bytes were read, or -1 if units cannot be read so. A pipe has no offsets, so the
 * caller asks for the bytes in order. */
int thalweg_read_unit_bytes(int32_t unit, int64_t offset, int count, char *bytes)
{
    int descriptor = _gfortran_fnum_i4(&unit), done = 0;
    while (done < count) {
        ssize_t got = pread(descriptor, bytes + done, count - done, offset + done);
        if (got < 0 && errno == ESPIPE) got = read(descriptor, bytes + done, count - done);
        if (got < 0 && errno == EINTR) continue;
        if (got <= 0) break;
        done += (int)got;
    }
    return done;
}

#else

int thalweg_read_unit_bytes(int32_t unit, int64_t offset, int count, char *bytes)
{
    (void)unit, (void)offset, (void)count, (void)bytes;
    return -1;
}

#endif
