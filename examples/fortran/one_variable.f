C     The radius of the can that holds a litre with the least metal, by
C     the three searches in one variable. FORTRAN 77, single precision.
      PROGRAM CAN
      REAL A, B, R, FX, GX, AREA, SLOPE
      EXTERNAL AREA, SLOPE
C
      CALL UVMIF (AREA, 3.0, 1.0, 2.9, 1.0E-2, 100, R)
      CALL CHECK ('UVMIF', R)
      CALL UVMID (AREA, SLOPE, 3.0, 1.0E-4, 1.0E-3, 100, 1.0, 20.0, R,
     &   FX, GX)
      CALL CHECK ('UVMID', R)
      A = 1.0
      B = 20.0
      CALL UVMGS (AREA, A, B, 1.0E-2, R)
      CALL CHECK ('UVMGS', R)
      END
C
      REAL FUNCTION AREA (R)
      AREA = 6.2831853*R**2 + 2000.0/R
      END
C
      REAL FUNCTION SLOPE (R)
      SLOPE = 12.566371*R - 2000.0/R**2
      END
C
C     The best can is as tall as it is wide.
      SUBROUTINE CHECK (NAME, R)
      CHARACTER*(*) NAME
      HEIGHT = 1000.0/(3.1415927*R**2)
      WRITE (*,900) NAME, R, HEIGHT
      IF (.NOT. (ABS(HEIGHT-2*R) .LT. 0.06)) STOP 1
  900 FORMAT (1X, A, ': radius', F6.2, ' cm, height', F6.2, ' cm')
      END
