#ifndef THALWEG_THREAD_STATE_H
#define THALWEG_THREAD_STATE_H

/* Whether this is the thread that loaded the library, which is normally the program's first. */
int thalweg_is_first_thread(void);

#endif
