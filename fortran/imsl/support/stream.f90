!> The uniform stream, which runtime/random_state.c holds.
module thalweg_imsl_stream
    use, intrinsic :: iso_c_binding, only: c_double, c_int
    implicit none
    private
    public :: set_generator, set_seed, seed, uniform

    interface
        subroutine set_generator(generator) bind(c, name="thalweg_set_generator")
            import :: c_int
            implicit none
            integer(c_int), value :: generator
        end subroutine set_generator

        subroutine set_seed(seed) bind(c, name="thalweg_set_seed")
            import :: c_int
            implicit none
            integer(c_int), value :: seed
        end subroutine set_seed

        integer(c_int) function seed() bind(c, name="thalweg_seed")
            import :: c_int
            implicit none
        end function seed

        real(c_double) function uniform() bind(c, name="thalweg_uniform")
            import :: c_double
            implicit none
        end function uniform
    end interface

end module thalweg_imsl_stream
