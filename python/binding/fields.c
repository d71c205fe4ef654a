/* The fields of a result, by name. This needs the GIL, so an entry puts them after thalweg_end. */
#include "session.h"

/* A field's name as a string. Making and hashing one costs more than the rest of a put, so they are
 * kept, in a table far larger than the number of names. The GIL guards it. */
static PyObject *field_key(const char *name, int length)
{
    enum { SLOTS = 1024, PROBES = 8 };
    static PyObject *keys[SLOTS + PROBES];
    unsigned slot = (unsigned)((length * 31 + name[0]) * 31 + name[length - 1]) % SLOTS;
    PyObject **key = &keys[slot];
    for (; *key && key < &keys[slot + PROBES]; key++) {
        if (is_named(*key, name, length)) return Py_NewRef(*key);
    }
    Py_XSETREF(*key, PyUnicode_FromStringAndSize(name, length));
    if (*key) PyUnicode_InternInPlace(key);
    return Py_XNewRef(*key);
}

static void put(Session *session, const char *name, int length, PyObject *value)
{
    PyObject *key = value ? field_key(name, length) : NULL;
    if (!key || PyDict_SetItem(session->result, key, value) < 0) keep_error(session);
    Py_XDECREF(key);
    Py_XDECREF(value);
}

void thalweg_put_real(Session *session, const char *name, int length, double value)
{
    put(session, name, length, PyFloat_FromDouble(value));
}

/* The same as a NumPy scalar. */
void thalweg_put_scalar(Session *session, const char *name, int length, double value)
{
    put(session, name, length, new_scalar(value));
}

void thalweg_put_integer(Session *session, const char *name, int length, int value, int is_logical)
{
    put(session, name, length, is_logical ? PyBool_FromLong(value) : PyLong_FromLong(value));
}

void thalweg_put_text(Session *session, const char *name, int length, const char *text, int size)
{
    put(session, name, length, PyUnicode_DecodeLatin1(text, size, NULL));
}

/* A copy of a column-major array of doubles or ints. */
void thalweg_put_array(Session *session, const char *name, int length, const void *data, int rank,
                       const npy_intp *shape, int is_integer)
{
    PyArray_Descr *type = PyArray_DescrFromType(is_integer ? NPY_INT : NPY_DOUBLE);
    PyObject *array = PyArray_NewFromDescr(&PyArray_Type, type, rank, shape, NULL, NULL,
                                           NPY_ARRAY_F_CONTIGUOUS, NULL);
    size_t bytes = array ? (size_t)PyArray_NBYTES((PyArrayObject *)array) : 0;
    if (bytes) memcpy(PyArray_DATA((PyArrayObject *)array), data, bytes);
    put(session, name, length, array);
}
