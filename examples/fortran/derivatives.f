C     Approximate and check the derivatives of f = x**2 y**3 at (1,2).
C     FORTRAN 77 calls, with the interfaces of NUMERICAL_LIBRARIES.
      PROGRAM DERIV
      USE NUMERICAL_LIBRARIES
      INTEGER INFO(4)
      DOUBLE PRECISION X(2), SCALE(2), F, G(2), H(4), APPROX(4)
      EXTERNAL FCN, GRAD, HESS, EQNS, JAC
      DATA X/1.0D0, 2.0D0/, SCALE/2*1.0D0/
C
      CALL FCN (2, X, F)
      CALL GRAD (2, X, G)
      CALL HESS (2, X, H, 2)
      CALL DFDGRD (FCN, 2, X, SCALE, F, 0.0D0, APPROX)
      CALL CHECK ('FDGRD', 2, APPROX, G)
      CALL DCDGRD (FCN, 2, X, SCALE, 0.0D0, APPROX)
      CALL CHECK ('CDGRD', 2, APPROX, G)
      CALL DFDHES (FCN, 2, X, SCALE, F, 0.0D0, APPROX, 2)
      CALL CHECK ('FDHES', 4, APPROX, H)
      CALL DGDHES (GRAD, 2, X, SCALE, G, 0.0D0, APPROX, 2)
      CALL CHECK ('GDHES', 4, APPROX, H)
C     The Jacobian of the gradient is the Hessian.
      CALL DFDJAC (EQNS, 2, 2, X, SCALE, G, 0.0D0, APPROX, 2)
      CALL CHECK ('FDJAC', 4, APPROX, H)
C
C     These mark a right derivative with 1, and stop at a wrong one.
      CALL DCHGRD (FCN, G, 2, X, INFO)
      CALL WRIRN ('CHGRD', 1, 2, INFO, 1, 0)
      CALL DCHHES (GRAD, HESS, 2, X, INFO, 2)
      CALL WRIRN ('CHHES', 2, 2, INFO, 2, 0)
      CALL DCHJAC (EQNS, JAC, 2, 2, X, INFO, 2)
      CALL WRIRN ('CHJAC', 2, 2, INFO, 2, 0)
      END
C
      SUBROUTINE FCN (N, X, F)
      DOUBLE PRECISION X(N), F
      F = X(1)**2*X(2)**3
      END
C
      SUBROUTINE GRAD (N, X, G)
      DOUBLE PRECISION X(N), G(N)
      G(1) = 2*X(1)*X(2)**3
      G(2) = 3*X(1)**2*X(2)**2
      END
C
      SUBROUTINE HESS (N, X, H, LDH)
      DOUBLE PRECISION X(N), H(LDH,N)
      H(1,1) = 2*X(2)**3
      H(2,1) = 6*X(1)*X(2)**2
      H(1,2) = H(2,1)
      H(2,2) = 6*X(1)**2*X(2)
      END
C
      SUBROUTINE EQNS (M, N, X, F)
      DOUBLE PRECISION X(N), F(M)
      CALL GRAD (N, X, F)
      END
C
      SUBROUTINE JAC (M, N, X, FJAC, LDFJAC)
      DOUBLE PRECISION X(N), FJAC(LDFJAC,N)
      CALL HESS (N, X, FJAC, LDFJAC)
      END
C
      SUBROUTINE CHECK (NAME, N, APPROX, EXACT)
      CHARACTER*(*) NAME
      DOUBLE PRECISION APPROX(N), EXACT(N)
      WRITE (*,'(1X, A, 4F12.6)') NAME, APPROX
      DO 10 I = 1, N
         IF (.NOT. (ABS(APPROX(I)/EXACT(I)-1) .LT. 1.0D-4)) STOP 1
   10 CONTINUE
      END
