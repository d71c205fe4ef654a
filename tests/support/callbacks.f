C     The functions of catalogue.py. scenes.py writes this once for each
C     precision, with S or D for the at sign and a type for FLOAT.
C     MANNER is how they behave: 0 well; 1 they write to X; 2 they give
C     a penalty beyond the minimum; 3 they are noisy; 4 they call other
C     routines of the library, the last of which fails; 5 they give a
C     penalty beyond a wall that lies across the way downhill.
      SUBROUTINE @TERMS (N, X, F)
      INTEGER N, I
      FLOAT X(N), F(N+2), D
      F(N+1) = 0
      F(N+2) = 1
      DO 10 I = 1, N
         D = X(I) - I
         F(I) = D + D*D*D/10
         F(N+1) = F(N+1) + D
   10 CONTINUE
      END

      SUBROUTINE @AFTER (N, X)
      INTEGER N, I, NV, MANNER, IPARAM(7)
      FLOAT X(N)
      DOUBLE PRECISION Y(1), ONE(1), RPARAM(7), F
      COMMON /SCENE/ NV, MANNER
      EXTERNAL @INNER
      IF (MANNER .EQ. 1) THEN
         DO 10 I = 1, N
            X(I) = -77
   10    CONTINUE
      ELSE IF (MANNER .EQ. 4) THEN
         IPARAM(1) = 0
         ONE(1) = 1
         CALL DUMINF (@INNER, 1, ONE, ONE, 1D0, IPARAM, RPARAM, Y, F)
         IF (N1RTY(1) .GT. 3 .OR. ABS(Y(1)-5) .GT. 1D-4) STOP 2
         CALL DUMINF (@INNER, 0, ONE, ONE, 1D0, IPARAM, RPARAM, Y, F)
         IF (N1RTY(1) .NE. 5) STOP 3
      END IF
      END

      SUBROUTINE @INNER (N, X, F)
      DOUBLE PRECISION X(N), F
      F = (X(1)-5)**2
      END

      SUBROUTINE @RESID (M, N, X, F)
      INTEGER M, N, I, NV, MANNER
      FLOAT X(N), F(M)
      COMMON /SCENE/ NV, MANNER
      CALL @TERMS (N, X, F)
      IF (MANNER .EQ. 2 .AND. F(N+1) .GT. 0.05) F(1) = 1.0E12
      IF (MANNER .EQ. 5 .AND. X(1) .GT. 1.05) F(1) = 1.0E12
      DO 10 I = 1, M
         IF (MANNER .EQ. 3) F(I) = F(I) +
     &      EPSILON(F)**0.8*SIN(1.0D9*(I*DBLE(X(1))+X(N)))
   10 CONTINUE
      CALL @AFTER (N, X)
      END

      SUBROUTINE @JAC (M, N, X, FJAC, LDFJAC)
      INTEGER M, N, LDFJAC, I, J
      FLOAT X(N), FJAC(LDFJAC,N)
      DO 20 J = 1, N
         DO 10 I = 1, M
            FJAC(I,J) = 0
   10    CONTINUE
         FJAC(J,J) = 1 + 3*(X(J)-J)*(X(J)-J)/10
         FJAC(N+1,J) = 1
   20 CONTINUE
      CALL @AFTER (N, X)
      END

      SUBROUTINE @FCN (N, X, F)
      INTEGER N, I
      FLOAT X(N), F, R(N+2)
      CALL @RESID (N+2, N, X, R)
      F = 0
      DO 10 I = 1, N + 2
         F = F + R(I)*R(I)
   10 CONTINUE
      END

      SUBROUTINE @GRAD (N, X, G)
      INTEGER N, I
      FLOAT X(N), G(N), R(N+2)
      CALL @TERMS (N, X, R)
      DO 10 I = 1, N
         G(I) = 2*(R(I)*(1+3*(X(I)-I)*(X(I)-I)/10)+R(N+1))
   10 CONTINUE
      CALL @AFTER (N, X)
      END

      SUBROUTINE @HESS (N, X, H, LDH)
      INTEGER N, LDH, I, J
      FLOAT X(N), H(LDH,N), R(N+2), D
      CALL @TERMS (N, X, R)
      DO 20 J = 1, N
         DO 10 I = 1, N
            H(I,J) = 2
   10    CONTINUE
         D = X(J) - J
         H(J,J) = 2*((1+3*D*D/10)**2+1+R(J)*6*D/10)
   20 CONTINUE
      CALL @AFTER (N, X)
      END

      FLOAT FUNCTION @CURVE (X)
      FLOAT X, Y(1)
      Y(1) = X
      CALL @FCN (1, Y, @CURVE)
      X = Y(1)
      END

      FLOAT FUNCTION @SLOPE (X)
      FLOAT X, Y(1), G(1)
      Y(1) = X
      CALL @GRAD (1, Y, G)
      @SLOPE = G(1)
      X = Y(1)
      END

      SUBROUTINE @INDEXD (X, IACT, RESULT, IERR)
      INTEGER IACT, NV, MANNER
      FLOAT X(*), RESULT
      LOGICAL IERR
      COMMON /SCENE/ NV, MANNER
      IF (IACT .EQ. 0) THEN
         CALL @FCN (NV, X, RESULT)
      ELSE
         RESULT = (NV*(NV+1)/2-NV/4.0) - SUM(X(1:NV))
         CALL @AFTER (NV, X)
      END IF
      END

      SUBROUTINE @INDEXG (X, IACT, RESULT)
      INTEGER IACT, NV, MANNER
      FLOAT X(*), RESULT(*)
      COMMON /SCENE/ NV, MANNER
      RESULT(1:NV) = -1
      IF (IACT .EQ. 0) CALL @GRAD (NV, X, RESULT)
      END
