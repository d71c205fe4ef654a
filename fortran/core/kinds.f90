!> Kinds and special values. The IEEE modules are avoided: gfortran saves and restores the
!> floating-point state around each procedure that uses them.
module thalweg_kinds
    use, intrinsic :: iso_fortran_env, only: int64, real32, real64
    implicit none
    private
    public :: int64, is_finite, is_nan, all_finite

    integer, parameter, public :: sp = real32, dp = real64
    real(dp), parameter, public :: eps = epsilon(1.0_dp)
    real(dp), parameter, public :: single_eps = real(epsilon(1.0_sp), dp)
    real(dp), parameter, public :: infinity = transfer(int(z'7FF0000000000000', int64), 1.0_dp)
    real(dp), parameter, public :: not_a_number = transfer(int(z'7FF8000000000000', int64), 1.0_dp)
    !> Its multiples, modulo 1, are as irregular as any can be.
    real(dp), parameter, public :: golden = 0.6180339887498949_dp

contains

    elemental logical function is_finite(x)
        real(dp), intent(in) :: x
        is_finite = abs(x) <= huge(x)
    end function is_finite

    elemental logical function is_nan(x)
        real(dp), intent(in) :: x
        is_nan = x /= x
    end function is_nan

    pure logical function all_finite(x)
        real(dp), intent(in), contiguous :: x(:)
        ! Counting vectorizes; all() would leave the loop early and so would not.
        all_finite = count(abs(x) <= huge(x)) == size(x)
    end function all_finite

end module thalweg_kinds
