C     Fit a decay curve with DUNLSF, as a program of 1990 would: no
C     module, the data in COMMON, and error bars from the Jacobian.
C
C     gfortran fit_fortran77.f $(pkg-config --cflags --libs thalweg)
C
      PROGRAM FIT
      INTEGER M, N
      PARAMETER (M=12, N=3)
      INTEGER IPARAM(6), I, J, K, NOUT
      DOUBLE PRECISION XGUESS(N), XSCALE(N), FSCALE(M), RPARAM(7), X(N),
     &   FVEC(M), FJAC(M,N), COV(N,N), TRUTH(N), SSQ, ERROR
      CHARACTER*10 NAMES(N)
      DOUBLE PRECISION T(M), Y(M)
      COMMON /CURVE/ T, Y
      EXTERNAL DECAY
      DATA XGUESS/1.0D0, 1.0D0, 0.0D0/, XSCALE/N*1.0D0/, FSCALE/M*1.0D0/
      DATA TRUTH/5.0D0, 0.7D0, 1.0D0/
      DATA NAMES/'amplitude', 'rate', 'background'/
C
C     Make up the measurements, with errors of 0.02.
      CALL RNSET (123457)
      CALL DRNNOR (M, Y)
      DO 10 I = 1, M
         T(I) = 0.5D0*(I-1)
         Y(I) = TRUTH(1)*EXP(-TRUTH(2)*T(I)) + TRUTH(3) + 0.02D0*Y(I)
   10 CONTINUE
C
      IPARAM(1) = 0
      CALL DUNLSF (DECAY, M, N, XGUESS, XSCALE, FSCALE, IPARAM, RPARAM,
     &   X, FVEC, FJAC, M)
C
C     The covariance is the inverse of J'J, times the residual variance.
      SSQ = 0.0D0
      DO 20 K = 1, M
         SSQ = SSQ + FVEC(K)**2
   20 CONTINUE
      DO 50 J = 1, N
         DO 40 I = 1, N
            COV(I,J) = 0.0D0
            DO 30 K = 1, M
               COV(I,J) = COV(I,J) + FJAC(K,I)*FJAC(K,J)
   30       CONTINUE
   40    CONTINUE
   50 CONTINUE
      CALL DLINRG (N, COV, N, COV, N)
C
      CALL UMACH (2, NOUT)
      WRITE (NOUT,900) IPARAM(3), SSQ
      DO 60 J = 1, N
         ERROR = SQRT(COV(J,J)*SSQ/(M-N))
         WRITE (NOUT,910) NAMES(J), X(J), ERROR, TRUTH(J)
         IF (.NOT. (ABS(X(J)-TRUTH(J)) .LT. 3*ERROR)) STOP 1
         IF (ERROR .GT. 0.05D0) STOP 2
   60 CONTINUE
  900 FORMAT (' DUNLSF took', I3, ' iterations. Sum of squares:', F9.6)
  910 FORMAT (3X, A, F8.4, ' +-', F7.4, '   (true value', F4.1, ')')
      END
C
      SUBROUTINE DECAY (M, N, X, F)
      INTEGER M, N, I
      DOUBLE PRECISION X(N), F(M)
      DOUBLE PRECISION T(12), Y(12)
      COMMON /CURVE/ T, Y
      DO 10 I = 1, M
         F(I) = X(1)*EXP(-X(2)*T(I)) + X(3) - Y(I)
   10 CONTINUE
      END
