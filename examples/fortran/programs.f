C     Linear and quadratic programs. FORTRAN 77, double precision.
C     A workshop makes tables and chairs, at a profit of 30 and 20, from
C     100 boards (2 and 1 each) and 80 hours (1 each).
      PROGRAM SHOP
      INTEGER IRTYPE(2), IROW(4), JCOL(4), IACT(2), NACT, I, J
      DOUBLE PRECISION A(2,2), B(2), C(2), XLB(2), XUB(2), H(2,2), G(2),
     &   X(2), DUAL(2), OBJ, DIAGNL
      DATA A/2.0D0, 1.0D0, 1.0D0, 1.0D0/, B/100.0D0, 80.0D0/
      DATA C/-30.0D0, -20.0D0/, IRTYPE/1, 1/
C     An upper bound of -1.0D30 means that there is none.
      DATA XLB/2*0.0D0/, XUB/2*-1.0D30/
      DATA IROW/1, 2, 1, 2/, JCOL/1, 1, 2, 2/
      DATA H/1.0D0, 0.0D0, 0.0D0, 1.0D0/, G/-60.0D0, -30.0D0/
C
      CALL DDLPRS (2, 2, A, 2, B, B, C, IRTYPE, XLB, XUB, OBJ, X, DUAL)
      CALL CHECK ('DLPRS, plan  ', X, 20.0D0, 60.0D0)
      CALL CHECK ('DLPRS, prices', DUAL, -10.0D0, -10.0D0)
      CALL DSLPRS (2, 2, 4, A, IROW, JCOL, B, B, C, IRTYPE, XLB, XUB,
     &   OBJ, X, DUAL)
      CALL CHECK ('SLPRS, plan  ', X, 20.0D0, 60.0D0)
C
C     The plan nearest to an order for 60 tables and 30 chairs. QPROG's
C     inequalities point the other way.
      DO 20 I = 1, 2
         B(I) = -B(I)
         DO 10 J = 1, 2
            A(I,J) = -A(I,J)
   10    CONTINUE
   20 CONTINUE
      CALL DQPROG (2, 2, 0, A, 2, B, G, H, 2, DIAGNL, X, NACT, IACT,
     &   DUAL)
      CALL CHECK ('QPROG, plan  ', X, 40.0D0, 20.0D0)
      END
C
      SUBROUTINE CHECK (NAME, X, FIRST, SECOND)
      CHARACTER*(*) NAME
      DOUBLE PRECISION X(2), FIRST, SECOND
      WRITE (*,'(1X, A, 2F8.2)') NAME, X
      IF (.NOT. (ABS(X(1)-FIRST)+ABS(X(2)-SECOND) .LT. 1.0D-9)) STOP 1
      END
